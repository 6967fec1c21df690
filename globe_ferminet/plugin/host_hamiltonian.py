"""Hands our choice of pseudopotentials to FermiNet's own trainer."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry.elements import atomic_number
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.pseudopotentials import core_electrons
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.localised.valence import valence_mole
from globe_ferminet.settings.keys import Settings


def give_host_pseudopotentials(cfg: ConfigDict, molecule: Molecule, settings: Settings) -> None:
    """FermiNet's trainer reads the Hamiltonian from its keys, and the electrons from a Mole."""
    if coreless := [s for s in molecule.pseudopotentials if not core_electrons(atomic_number(s))]:
        raise InputError(
            f"FermiNet's own trainer has no pseudopotential for {coreless[0]}. Leave it out of "
            "system.pp.symbols, and of the PySCF molecule's `ecp`."
        )
    if molecule.pseudopotentials:
        bases = settings.pretrain.basis, settings.system.pp.basis
        with cfg.ignore_type():
            cfg.system.use_pp, cfg.system.pp.symbols = True, list(molecule.pseudopotentials)
            cfg.system.pyscf_mol = valence_mole(molecule, *bases)
