"""The molecules of a config, from our key or from FermiNet's."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.formats.objects import as_molecules, from_atoms, from_pyscf


def single_molecule(cfg: ConfigDict, scaled_charges: bool = False) -> Molecule | None:
    """The system of a stock FermiNet config."""
    if cfg.system.get("pyscf_mol") is not None:
        return from_pyscf(cfg.system.pyscf_mol)
    if cfg.system.get("molecule"):
        return from_atoms(cfg.system.molecule, cfg.system.electrons, scaled_charges)
    return None


def config_molecules(cfg: ConfigDict) -> list[Molecule]:
    if molecules := as_molecules(cfg.system.get("molecules") or []):
        return molecules
    if callable(cfg.system.get("set_molecule")):
        cfg = cfg.system.set_molecule(cfg)
    return [molecule] if (molecule := single_molecule(cfg)) else []
