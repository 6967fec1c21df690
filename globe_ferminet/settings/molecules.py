"""The molecules of a config, from our key or from FermiNet's."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry.conversions import from_atoms, from_pyscf
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.pseudopotentials import core_electrons
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.settings.config import flat_config
from globe_ferminet.settings.hamiltonian import pseudo_elements
from globe_ferminet.settings.keys import SystemSettings, with_values


def single_molecule(cfg: ConfigDict, scaled_charges: bool = False) -> Molecule | None:
    """The system of a stock FermiNet config."""
    if cfg.system.get("pyscf_mol") is not None:
        return from_pyscf(cfg.system.pyscf_mol)
    if cfg.system.get("molecule"):
        return from_atoms(cfg.system.molecule, _with_cores(cfg), scaled_charges)
    return None


def _with_cores(cfg: ConfigDict) -> tuple[int, ...]:
    """`system.electrons` including the cores, which a config with pseudopotentials may omit."""
    system = with_values(SystemSettings(), flat_config(cfg), "system.")
    atoms, electrons = cfg.system.molecule, tuple(cfg.system.electrons)
    pseudo = pseudo_elements(system, (atom.symbol for atom in atoms))
    cores = sum(core_electrons(atom.atomic_number) for atom in atoms if atom.symbol in pseudo)
    missing = sum(atom.atomic_number for atom in atoms) - sum(electrons)
    # A config that names its charge, as FermiNet's atom.py does, leaves no doubt.
    without_cores = missing - (cfg.system.get("charge") or 0) > cores / 2
    return tuple(n + cores // 2 for n in electrons) if without_cores else electrons


def config_molecules(cfg: ConfigDict) -> list[Molecule]:
    if molecules := as_molecules(cfg.system.get("molecules") or []):
        return molecules
    if callable(cfg.system.get("set_molecule")):
        cfg = cfg.system.set_molecule(cfg)
    return [molecule] if (molecule := single_molecule(cfg)) else []
