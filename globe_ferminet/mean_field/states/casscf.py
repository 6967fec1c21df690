"""CASSCF's orbitals for given states, and how they follow the nuclei.

Every function takes a molecule with at least as many up electrons as down ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import fci, gto, mcscf, scf
from scipy import linalg

from globe_ferminet.mean_field.activity import report
from globe_ferminet.mean_field.orbital_spaces import completed, orthonormal
from globe_ferminet.mean_field.scf import fitted_if_large
from globe_ferminet.mean_field.states import symmetry
from globe_ferminet.mean_field.states.ci import Space, Vectors, following_solver, rotated
from globe_ferminet.mean_field.states.symmetry import Group

_DEGENERATE = 1e-4  # hartree
_SAME_CORE = 0.5  # an orbital that overlaps less with the first core has left it


class Precision(NamedTuple):
    """Limits of a CASSCF. It need not converge, since any orbitals make a valid reference."""

    tolerance: float  # hartree
    cycles: int


# To order states, to make the reference wave function, and to take differences for the response.
ROUGH, ORDINARY, _FINE = Precision(1e-3, 4), Precision(3e-6, 30), Precision(1e-11, 30)


class Casscf(NamedTuple):
    """A CASSCF solution. It includes degenerate partners, so may have more states than a run."""

    core: Float[np.ndarray, "functions core"]
    active: Float[np.ndarray, "functions active"]
    weights: Vectors
    energies: Float[np.ndarray, " states"]
    shares: Float[np.ndarray, " states"]  # in the mean energy that the orbitals minimise
    margin: float = math.inf  # how far NEVPT2 put the next state above the last of these

    def only(self, states: Any) -> "Casscf":
        shares = self.shares[states] / self.shares[states].sum()
        return self._replace(
            weights=self.weights[states], energies=self.energies[states], shares=shares
        )

    def space(self, mol: gto.Mole) -> Space:
        return Space(mol.nelectron - 2 * self.core.shape[1], self.active.shape[1])

    def orbitals(self, mol: gto.Mole) -> Float[np.ndarray, "functions all"]:
        return completed(mol, np.hstack([self.core, self.active]))

    def densities(self, mol: gto.Mole, state: int) -> Float[np.ndarray, "2 functions functions"]:
        space = self.space(mol)
        own = fci.direct_spin1.make_rdm1s(
            self.weights[state], space.orbitals, space.by_spin(mol.spin)
        )
        return self.core @ self.core.T + self.active @ np.array(own) @ self.active.T


def integral_store(mol: gto.Mole, source: Any = None) -> Any:
    """The mean field that PySCF's CASSCF asks for its integrals. It computes them only once."""
    store = fitted_if_large(scf.rohf.ROHF(mol))
    for name in ("_eri", "with_df"):
        if getattr(source, name, None) is not None:
            setattr(store, name, getattr(source, name))
    if store._eri is None and not hasattr(store, "with_df"):
        store._eri = mol.intor("int2e", aosym="s8")
    core = (source or store).get_hcore()  # slow with a pseudopotential
    store.get_hcore = lambda *_: core
    return store


def optimised(
    store: Any, start: Casscf, precision: Precision, group: Group | None, keep_core: bool = False
) -> Casscf:
    """Orbitals for the mean energy of the states of `start`, which keep their order.

    They also keep the symmetry that they have in `group`. A state can gain from mixing with one of
    another symmetry: stretched H2's upper one would become H⁺H⁻, with a false dipole.

    With `keep_core`, no active orbital is traded for one of the core. A space can be a saddle
    point, as N2's σ and σ* are, from which rounding tips CASSCF.
    """
    overlap = store.get_ovlp()
    if group is not None:
        group = symmetry.subgroup_keeping(group, overlap, [x @ x.T for x in start[:2]])
        start = _symmetrised(start, group, overlap)
    found = _run(store, start, precision, group, trades=True)
    kept = np.linalg.svd(start.core.T @ overlap @ found.core, compute_uv=False) > _SAME_CORE
    if keep_core and not kept.all():
        return _run(store, start, precision, group, trades=False)
    return found


def follow_casscf(mol: gto.Mole, near: Casscf) -> Casscf:
    """The states that continue those of a nearby geometry, with orbitals and signs like theirs."""
    overlap = mol.intor("int1e_ovlp")
    start = _with_orbitals(near, near.core, near.active, overlap)
    # A displacement for the forces must not tip the solution off a symmetric saddle point. That
    # costs nothing: no force acts against a symmetry that each state's density has.
    group = symmetry.point_group(mol, 2 * symmetry.TYPED)
    densities = [start.densities(mol, state).sum(axis=0) for state in range(len(start.weights))]
    group = symmetry.subgroup_keeping(group, overlap, densities)
    found = optimised(integral_store(mol), start, _FINE, group, keep_core=True)
    rotations = [
        _best_rotation(new.T @ overlap @ old) for new, old in zip(found[:2], start[:2], strict=True)
    ]
    weights = rotated(mol, near.space(mol), found.weights, rotations[1])
    alike = np.abs(found.energies[:, None] - found.energies) < _DEGENERATE
    mixing = _best_rotation(np.tensordot(weights, near.weights, ((1, 2), (1, 2))) * alike)
    weights = np.tensordot(mixing, weights, (0, 0))
    return Casscf(found.core @ rotations[0], found.active @ rotations[1], weights, *found[3:])


def _with_orbitals(near: Casscf, core: np.ndarray, active: np.ndarray, overlap: Any) -> Casscf:
    """The same CI vectors, over the orthonormal orbitals that are closest to these."""
    core = orthonormal(core, overlap)
    active = orthonormal(active - core @ core.T @ overlap @ active, overlap)
    return near._replace(core=core, active=active)


def _symmetrised(start: Casscf, group: Group, overlap: np.ndarray) -> Casscf:
    core, active = (symmetry.symmetrised(group, x @ x.T) @ overlap @ x for x in start[:2])
    return _with_orbitals(start, core, active, overlap)


def _best_rotation(overlaps: np.ndarray) -> np.ndarray:
    return linalg.polar(overlaps)[0] if overlaps.size else overlaps


def _run(
    store: Any, start: Casscf, precision: Precision, group: Group | None, trades: bool
) -> Casscf:
    mol, count = store.mol, len(start.weights)
    space, orbitals = start.space(mol), start.orbitals(mol)
    solver = mcscf.CASSCF(store, space.orbitals, space.by_spin(mol.spin))
    solver.set(canonicalization=False, chkfile=None, callback=lambda _: report("CASSCF"))
    solver.set(max_cycle_macro=precision.cycles, conv_tol=precision.tolerance)
    solver.fcisolver = following_solver(mol).set(conv_tol=min(precision.tolerance / 100, 1e-7))
    if count > 1:
        solver = solver.state_average(start.shares)
    if not trades:  # the core and the active orbitals then mix only with the empty ones
        allowed = solver.uniq_var_indices(orbitals.shape[1], solver.ncore, space.orbitals, None)
        allowed[: solver.ncore + space.orbitals] = False
        solver.uniq_var_indices = lambda *_: allowed
    if group is not None and len(group) > 1:
        _keep_symmetry(solver, orbitals.T @ store.get_ovlp() @ group @ orbitals)
    solver.kernel(orbitals, list(start.weights) if count > 1 else start.weights[0])
    energies = solver.e_states if count > 1 else [solver.e_tot]
    vectors = np.reshape(solver.ci, start.weights.shape)
    return Casscf(*space.split(mol, solver.mo_coeff), vectors, np.array(energies), *start[4:])


def _keep_symmetry(solver: Any, operations: Float[np.ndarray, "operations all all"]) -> None:
    """Confines the solver to the rotations of the orbitals that commute with every operation."""
    inner = solver.ncore + solver.ncas
    derivatives, rotation = solver.gen_g_hop, solver.update_rotate_matrix

    def symmetric(step: np.ndarray) -> np.ndarray:
        matrix = solver.unpack_uniq_var(step)
        images = operations @ (matrix[:, :inner] @ operations[:, :inner, :inner].swapaxes(1, 2))
        matrix[:, :inner] = images.mean(axis=0)
        return solver.pack_uniq_var(matrix)

    def symmetric_derivatives(*args: Any) -> tuple[Any, ...]:
        gradient, update, hessian, diagonal = derivatives(*args)

        def product(step: np.ndarray) -> np.ndarray:
            own = symmetric(step)
            return symmetric(hessian(own)) + step - own

        return symmetric(gradient), lambda *more: symmetric(update(*more)), product, diagonal

    solver.gen_g_hop = symmetric_derivatives
    solver.update_rotate_matrix = lambda step, before=1: rotation(symmetric(step), before)
