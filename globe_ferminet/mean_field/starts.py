"""The positions at which the walkers of a reference wave function start.

Short moves cannot take an electron to a distant fragment, so each fragment must start with the
charge and the spin that the wave function gives it. The walkers are therefore drawn from |det|².
On a pool of weighted points, that is a determinantal point process, which has an exact sampler.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from pyscf import fci, gto, lo
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist

from globe_ferminet.mean_field.determinant import Determinant
from globe_ferminet.mean_field.states.casscf import Casscf
from globe_ferminet.structures.orbitals import fragments

_POINTS_PER_DRAW, _FEWEST_WALKERS, _MOST_POINTS = 8, 32, 20_000  # of one spin's pool
# The pool covers each atom's core, valence and diffuse shells. The core's radius falls as 1 / Z.
_RADII, _SHARES = np.array([1.5, 1.5, 5.0]), np.array([0.2, 0.7, 0.1])
_OPEN_SHELL = 0.2, 1.8  # natural occupations


def draw_electrons(
    mol: gto.Mole,
    reference: Determinant | Casscf,
    state: int,
    rng: np.random.Generator,
    count: int,
) -> Float[np.ndarray, "count 2 n 3"]:
    """Samples of a determinant, or of a state's determinants by their squared CI coefficients.

    Slots without an electron get arbitrary points.
    """
    if isinstance(reference, Casscf):
        by_spin = _draw_determinants(mol, reference, state, rng, count)
    else:
        by_spin = [
            (orbitals[:, :electrons], np.ones((count, electrons), bool))
            for orbitals, electrons in zip(reference.orbitals, mol.nelec, strict=True)
        ]
    slots = max(mol.nelec)
    size = min(_POINTS_PER_DRAW * max(count, _FEWEST_WALKERS) * slots, _MOST_POINTS)
    positions = np.empty((count, 2, slots, 3))
    for spin, (orbitals, filled) in enumerate(by_spin):
        # Each spin has a pool of its own, so that no two electrons coincide.
        points, density = _draw_pool(mol, rng, size)
        positions[:, spin] = points[rng.integers(size, size=(count, slots))]
        if electrons := mol.nelec[spin]:
            values = mol.eval_gto("GTOval", points) @ orbitals / np.sqrt(size * density)[:, None]
            chosen = _draw_points(lo.orth.vec_lowdin(values), filled, rng)
            positions[:, spin, :electrons] = points[chosen]
    return positions


def _draw_pool(
    mol: gto.Mole, rng: np.random.Generator, size: int
) -> tuple[Float[np.ndarray, "P 3"], Float[np.ndarray, " P"]]:
    """Points, and their density: a sum of terms 3a³ / 4π(a³ + r³)² about the nuclei."""
    charges = np.maximum(mol.atom_charges(), 1)
    centres = np.repeat(mol.atom_coords(), len(_RADII), axis=0)
    radii = np.tile(_RADII, (mol.natm, 1))
    radii[:, 0] /= charges
    volumes, shares = radii.ravel() ** 3, np.outer(charges / charges.sum(), _SHARES).ravel()
    terms, directions = rng.choice(len(shares), size, p=shares), rng.standard_normal((size, 3))
    lengths = np.cbrt(volumes[terms] * np.exp(rng.logistic(size=size)))
    points = centres[terms] + directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    density = (volumes + cdist(points, centres) ** 3) ** -2 @ (shares * volumes)
    return points, 3 / (4 * np.pi) * density


def _draw_points(
    values: Float[np.ndarray, "P orbitals"],
    filled: Bool[np.ndarray, "B orbitals"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "B electrons"]:
    """Rows of an orthonormal matrix, by the squared determinant of each walker's columns.

    A row is proposed by its squared length, and accepted by the share of it that the walker's
    earlier rows do not span.
    """
    (count, orbitals), electrons = filled.shape, filled[0].sum()
    squares = np.sum(values**2, axis=1)
    cumulative = np.cumsum(squares)
    chosen, spanned = np.zeros((count, electrons), int), np.zeros((count, electrons, orbitals))
    for k in range(electrons):
        waiting = np.arange(count)
        while len(waiting):
            shape = len(waiting), 2 * orbitals // (electrons - k)
            proposed = np.searchsorted(cumulative, cumulative[-1] * rng.random(shape))
            rows, earlier = values[proposed] * filled[waiting, None], spanned[waiting, :k]
            rows -= rows @ earlier.swapaxes(1, 2) @ earlier
            accepted = np.sum(rows**2, axis=2) > squares[proposed] * rng.random(shape)
            done = accepted.any(axis=1)
            first = done, accepted.argmax(axis=1)[done]
            chosen[waiting[done], k] = proposed[first]
            spanned[waiting[done], k] = rows[first] / np.linalg.norm(rows[first], axis=1)[:, None]
            waiting = waiting[~done]
    return chosen


def _draw_determinants(
    mol: gto.Mole, found: Casscf, state: int, rng: np.random.Generator, count: int
) -> list[tuple[Float[np.ndarray, "functions orbitals"], Bool[np.ndarray, "B orbitals"]]]:
    """For each spin, the orbitals and those of them that each walker's determinant fills."""
    space, cores = found.space(mol), found.core.shape[1]
    electrons = space.by_spin(abs(mol.spin))  # a Casscf has its unpaired electrons up
    occupations = fci.direct_spin1.make_rdm1(found.weights[state], space.orbitals, electrons)
    rotation = _localising_rotation(mol, found.active, occupations)
    squares = np.asarray(fci.addons.transform_ci(found.weights[state], electrons, rotation)) ** 2
    drawn = rng.choice(squares.size, count, p=squares.ravel() / squares.sum())
    orbitals, by_spin = np.hstack([found.core, found.active @ rotation]), []
    for own, strings in zip(electrons, np.unravel_index(drawn, squares.shape), strict=True):
        bits = fci.cistring.make_strings(range(space.orbitals), own)[strings]
        active = (bits[:, None] >> np.arange(space.orbitals) & 1).astype(bool)
        by_spin.append((orbitals, np.hstack([np.ones((count, cores), bool), active])))
    return by_spin[::-1] if mol.spin < 0 else by_spin


def _localising_rotation(
    mol: gto.Mole, active: Float[np.ndarray, "functions k"], occupations: Float[np.ndarray, "k k"]
) -> Float[np.ndarray, "k k"]:
    """Rotates the active orbitals so that determinants hardly interfere and can be drawn singly.

    Each lies on one fragment. Nearly full, open and nearly empty ones are localised apart, so that
    an intact bond keeps its bonding orbital, and a broken one gets its atoms' orbitals.
    """
    coords, overlap = mol.atom_coords(), mol.intor("int1e_ovlp")
    functions = lo.orth.lowdin(overlap).T @ overlap @ active
    atoms = np.repeat(np.arange(mol.natm), np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())
    # Neighbours get neighbouring labels. The functions of an atom differ a little, to break ties.
    order = hierarchy.leaves_list(hierarchy.single(pdist(coords))) if mol.natm > 1 else [0]
    places = np.argsort(order)[atoms] + np.linspace(0, 0.1, mol.nao)
    pieces = np.unique(fragments(coords), return_inverse=True)[1][atoms]
    blocks = [np.eye(len(occupations))]
    for operator, edges in [
        (functions.T * pieces @ functions, np.arange(pieces.max()) + 0.5),
        (occupations, np.array(_OPEN_SHELL)),
        (functions.T * places @ functions, np.zeros(0)),
    ]:
        solved = [(block, *np.linalg.eigh(block.T @ operator @ block)) for block in blocks]
        blocks = [
            part
            for block, values, vectors in solved
            for part in np.split(block @ vectors, np.searchsorted(values, edges), axis=1)
            if part.size
        ]
    return np.hstack(blocks)
