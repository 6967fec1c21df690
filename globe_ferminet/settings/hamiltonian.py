"""Which elements have a pseudopotential, between the config, the molecules and a trained model."""

from collections.abc import Iterable, Sequence

from globe_ferminet.chemistry.elements import atomic_number
from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.chemistry.pseudopotentials import core_electrons
from globe_ferminet.errors import InputError
from globe_ferminet.settings.keys import SystemSettings


def pseudo_elements(system: SystemSettings, elements: Iterable[str]) -> list[str]:
    """The elements that get a pseudopotential, in order of atomic number."""
    listed = system.pp.symbols
    return [
        symbol
        for symbol in sorted(set(elements), key=atomic_number)
        if system.use_pp
        and (core_electrons(atomic_number(symbol)) if listed is None else symbol in listed)
    ]


def describe_hamiltonian(pseudo: Sequence[str]) -> str:
    return f"ccECP on {', '.join(pseudo)}" if pseudo else "all electrons"


def has_valence_shell(molecule: Molecule) -> bool:
    """Whether its charge and spin leave full cores, and an electron outside them."""
    return min(molecule.electrons) >= 0 and sum(molecule.electrons) > 0


def under_hamiltonian(system: SystemSettings, molecules: Sequence[Molecule]) -> list[Molecule]:
    """Gives the molecules a run's pseudopotentials, and refuses any that has other ones."""
    chosen = [with_pseudopotentials(m, pseudo_elements(system, m.symbols)) for m in molecules]
    for given, used in zip(molecules, chosen, strict=True):
        if given.pseudopotentials and given != used:
            raise InputError(
                f"{given.name!r} has {describe_hamiltonian(given.pseudopotentials)}, but this "
                f"model treats it with {describe_hamiltonian(used.pseudopotentials)}. Give it "
                "without its `ecp`, or train a model with matching system.pp.symbols."
            )
        if not has_valence_shell(used):
            raise InputError(
                f"{given.name!r}, with charge {given.charge} and spin {given.spin}, has no valence "
                f"electron, or opens a core, under {describe_hamiltonian(used.pseudopotentials)}. "
                "Train a new model with all electrons: set system.use_pp=False, or leave the "
                "element out of system.pp.symbols."
            )
    return chosen
