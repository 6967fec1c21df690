"""The reference determinant: Hartree-Fock with a penalty on broken spin symmetry.

It minimises E_UHF + λ (⟨S²⟩ - S(S + 1)). A closed shell near equilibrium is then RHF, even where
UHF would gain a little, and a bond that breaks goes over continuously into its atoms' own spins.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import gto, scf
from scipy.sparse import csgraph

from globe_ferminet.chemistry.elements import ELEMENTS, NUMBERS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.chemistry.pseudopotentials import TYPE
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.scf import (
    converge,
    fitted_if_large,
    stable_unrestricted,
    with_faint_field,
)

_STIFFNESS = 0.05  # λ, in hartree
_TOLERANCE = {"conv_tol": 1e-11, "conv_tol_grad": 2e-7}  # the response takes differences
_HOLDING_SHIFT = 0.25  # hartree
_SAME = 1e-7  # hartree
_MOST_SEARCHED_FUNCTIONS = 60  # with 90, the search for the lowest solution can take a minute
_CONTAMINATED = 0.1  # of ⟨S²⟩; a radical's ordinary spin polarisation gives less


class Determinant(NamedTuple):
    orbitals: Float[np.ndarray, "2 functions n"]  # occupied, by spin; zero beyond a spin's last
    energy: float  # of this determinant, without the penalty

    @property
    def densities(self) -> Float[np.ndarray, "2 functions functions"]:
        return self.orbitals @ self.orbitals.swapaxes(1, 2)


def solve_determinant(
    mol: gto.Mole, restricted: bool, name: str, near: Determinant | None = None, held: bool = False
) -> Determinant:
    """The lowest solution that is found, or else the one that continues `near`.

    If `near` is `held`, a level shift keeps its orbitals filled while the others relax.
    """
    if mol.spin < 0:  # PySCF's ROHF takes only more up electrons
        mirror = near and near._replace(orbitals=near.orbitals[::-1])
        found = solve_determinant(mol.copy().set(spin=-mol.spin), restricted, name, mirror, held)
        return found._replace(orbitals=found.orbitals[::-1])
    search = _coarse_guesses if mol.nao > _MOST_SEARCHED_FUNCTIONS else _guesses
    guesses = [near.densities] if near else search(mol, restricted)
    solvers: list[Any] = []
    for guess in guesses:
        solver = _solver(mol, restricted).set(level_shift=_HOLDING_SHIFT * held)
        solver._eri = solvers[0]._eri if solvers else None  # PySCF's documented store of integrals
        solvers.append(converge(solver, _as_guess(mol, restricted, guess)))
    if not (sound := [solver for solver in solvers if solver.converged]):
        raise InputError(
            f"Hartree-Fock does not converge for {name!r}, and guided_moon is built on its "
            "orbitals. Check the geometry, charge and spin, or set network.network_type=globe_moon."
        )
    lowest = min(solver.e_tot for solver in sound)
    return _occupied(next(solver for solver in sound if solver.e_tot < lowest + _SAME))


def aligned(mol: gto.Mole, displaced: Determinant, solution: Determinant) -> Determinant:
    """Displaced orbitals, mixed so that their change has no part along those of `solution`."""
    duals, orbitals = mol.intor("int1e_ovlp") @ solution.orbitals, displaced.orbitals
    return displaced._replace(orbitals=orbitals @ np.linalg.pinv(duals.swapaxes(1, 2) @ orbitals))


def _guesses(mol: gto.Mole, restricted: bool) -> list[np.ndarray]:
    """The densities to start from: more than one only where UHF breaks the symmetry."""
    first = converge(with_faint_field(fitted_if_large(scf.RHF(mol))))
    densities = np.asarray(first.make_rdm1())
    densities = densities if densities.ndim == 3 else np.array([densities, densities]) / 2
    if restricted:
        return [densities]
    stable = stable_unrestricted(mol, densities)
    pure = mol.spin / 2 * (mol.spin / 2 + 1)
    if stable.converged and stable.spin_square()[0] < pure + _CONTAMINATED:
        return [stable.make_rdm1()]
    return [densities, stable.make_rdm1(), _opposed_atoms(mol)]


def _coarse_guesses(mol: gto.Mole, restricted: bool) -> list[np.ndarray]:
    """`_guesses` in a split-valence basis, since their test of stability costs several SCFs."""

    def shells(symbol: str) -> list[Any]:
        name = f"{TYPE}-cc-pVDZ" if symbol in mol.ecp else "cc-pVDZ"
        momenta = 1 if symbol in ("H", "He") else 2
        return [shell for shell in gto.basis.load(name, symbol) if shell[0] < momenta]

    coarse = mol.copy().build(basis={symbol: shells(symbol) for symbol in set(mol.elements)})
    found = _guesses(coarse, restricted)
    return [scf.addons.project_dm_nr2nr(coarse, np.asarray(guess), mol) for guess in found]


def _opposed_atoms(mol: gto.Mole) -> np.ndarray:
    """Atoms in their ground states, each with its spin against that of its neighbours.

    Following instabilities can end on atoms of low spin, as it does for N2.
    """
    tree = csgraph.minimum_spanning_tree(distance_matrix(mol.atom_coords()))
    signs = (-1) ** csgraph.shortest_path(tree, directed=False, unweighted=True, indices=0)
    spins = signs * [ELEMENTS[NUMBERS[symbol]].unpaired for symbol in mol.elements]
    shares = spins * (-1 if spins.sum() < 0 else 1) / mol.atom_charges()
    by_function = np.repeat(shares, np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())
    atoms = scf.hf.init_guess_by_minao(mol) / 2
    excess = atoms * np.add.outer(by_function, by_function) / 2
    return np.array([atoms + excess, atoms - excess])


def _as_guess(mol: gto.Mole, restricted: bool, densities: np.ndarray) -> np.ndarray:
    return densities[0] + densities[1] if restricted and not mol.spin else np.asarray(densities)


def _solver(mol: gto.Mole, restricted: bool) -> Any:
    kind = scf.RHF if restricted else _StiffUHF if min(mol.nelec) else scf.UHF
    return fitted_if_large(kind(mol)).set(**_TOLERANCE)


class _StiffUHF(scf.uhf.UHF):
    """⟨S²⟩ falls as tr(D↑ S D↓ S) grows, so each spin is drawn into the other's orbitals."""

    def get_veff(self, mol: Any = None, dm: Any = None, *_: Any, **__: Any) -> np.ndarray:
        dm, overlap = self.make_rdm1() if dm is None else dm, self.get_ovlp()
        pull = _STIFFNESS * overlap @ np.asarray(dm)[::-1] @ overlap
        return np.asarray(super().get_veff(mol, dm)) - pull


def occupied_orbitals(solver: Any) -> list[np.ndarray]:
    """Of each spin, from any of PySCF's RHF, ROHF and UHF."""
    filling = np.asarray(solver.mo_occ)
    if filling.ndim == 1:  # singly occupied orbitals belong to the more numerous spin
        filling = np.array([filling > 0, filling > 1])[:: -1 if solver.mol.spin < 0 else 1]
    coefficients = np.broadcast_to(solver.mo_coeff, (2, *np.shape(solver.mo_coeff)[-2:]))
    return [own[:, filled > 0] for own, filled in zip(coefficients, filling, strict=True)]


def _occupied(solver: Any) -> Determinant:
    mol = solver.mol
    orbitals = np.zeros((2, mol.nao, max(mol.nelec)))
    for padded, own in zip(orbitals, occupied_orbitals(solver), strict=True):
        padded[:, : own.shape[1]] = own
    plain = scf.uhf.UHF(mol).set(get_jk=solver.get_jk)
    return Determinant(orbitals, float(plain.energy_tot(Determinant(orbitals, 0).densities)))
