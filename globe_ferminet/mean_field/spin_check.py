"""Asks for the spin where none is stated, and a quick SCF puts a higher one clearly lower."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pyscf import dft, scf
from scipy import linalg

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import LOWEST_SPIN, Molecule, relabelled
from globe_ferminet.chemistry.valences import stretches
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.scf import converge, fitted_if_large, stable_unrestricted

_BASIS = "6-31g"
_CLEARLY = 0.012  # hartree; less may be only Hartree-Fock's liking for high spins
_BROKEN = 1.5  # times a bond's usual length


def worth_checking(molecules: Iterable[Molecule]) -> list[Molecule]:
    """For each species without a stated spin, the geometry with the most ordinary bonds."""
    species: dict[tuple[str, int, int], list[Molecule]] = {}
    for molecule in molecules:
        if molecule.spin_source == LOWEST_SPIN:
            species.setdefault(molecule.species, []).append(molecule)
    return [
        min(geometries, key=lambda one: np.abs(np.log(stretches(one))).max())
        for geometries in species.values()
    ]


def refuse_unlikely_spin(molecule: Molecule) -> None:
    if (gain := gain_of_higher_spin(molecule)) > _CLEARLY:
        spin = molecule.spin
        raise InputError(
            f"No spin is stated for {readable_name(molecule)}, and Hartree-Fock puts spin "
            f"{spin + 2} (multiplicity {spin + 3}) {1000 * gain:.0f} mHa below spin {spin}. "
            f"Say which you mean: pass --spin {spin + 2} or --spin {spin}, or give the "
            "molecule its spin in the file or in Python."
        )


def gain_of_higher_spin(molecule: Molecule) -> float:
    """How far two more unpaired electrons lower the energy, in hartree.

    The molecule's own spin may break its symmetry, so a stretched singlet gains nothing.
    """
    all_electron = relabelled(molecule, pseudopotentials=())
    low = to_pyscf(all_electron, _BASIS)
    # A lone atom's electrons couple freely to the rest, in more ways than an SCF would find.
    apart = (stretches(molecule) > _BROKEN) & ~np.isin(molecule.symbols, ["He", "Ne", "Ar"])
    if apart.any() or not low.nelec[1] or low.nelec[0] == low.nao:
        return 0.0
    higher = to_pyscf(relabelled(all_electron, spin=all_electron.spin + 2), _BASIS)
    high, lowest = (converge(fitted_if_large(scf.UHF(mol))) for mol in (higher, low))
    for guess in _broken_symmetry_guesses(high):
        if lowest.e_tot - high.e_tot > _CLEARLY:
            lowest = min(lowest, stable_unrestricted(low, guess), key=lambda one: one.e_tot)
    gain = float(lowest.e_tot - high.e_tot)
    # Hartree-Fock alone would make CH a quartet.
    return 0.0 if gain > _CLEARLY and _b3lyp(lowest) < _b3lyp(high) else gain


def _b3lyp(solution: Any) -> float:
    """The B3LYP energy of the solution's density."""
    functional = dft.UKS(solution.mol, xc="b3lyp")
    functional.grids.level = 1
    return functional.energy_tot(solution.make_rdm1())


def _broken_symmetry_guesses(high: Any) -> Iterator[np.ndarray | None]:
    """Densities in which an unpaired electron of the higher spin is flipped, and PySCF's own."""
    up, down = high.make_rdm1()
    overlap = high.get_ovlp()
    pair = linalg.eigh(overlap @ (up - down) @ overlap, overlap)[1][:, -2:]
    for mixture in ([1, 0], [0.5**0.5, 0.5**0.5]):
        flipped = np.outer(pair @ mixture, pair @ mixture)
        yield np.array([up - flipped, down + flipped])
    yield None
