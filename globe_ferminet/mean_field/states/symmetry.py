"""A molecule's point group, as matrices that act on the coefficients of its orbitals.

PySCF handles only Abelian groups, which do not keep a degenerate pair of orbitals together.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from pyscf import gto
from pyscf.symm.sph import real_sph_vec
from scipy import linalg
from scipy.spatial.transform import Rotation

Group = Float[np.ndarray, "operations functions functions"]

TYPED = 4e-3  # bohr; a geometry with three decimals in ångström is symmetric within this
_AXIS_ORDER = 6  # averages a product of two d functions as all rotations about the axis would
_KEPT = 0.1  # electrons; the norm of a change of the density matrix that counts as none


def point_group(mol: gto.Mole, tolerance: float = TYPED) -> Group:
    """The point group, or for an atom or linear molecule a finite one with the same invariants."""
    coords, labels = mol.atom_coords(), np.array(mol.elements)
    coords = coords - coords.mean(axis=0)
    matrices = []
    for rotation in _candidates(coords, tolerance):
        misses = np.linalg.norm((coords @ rotation.T)[:, None] - coords, axis=-1)
        images = misses.argmin(axis=1)
        if misses.min(axis=1).max() < tolerance and (labels[images] == labels).all():
            matrices.append(_on_functions(mol, rotation, images))
    return np.array(matrices)


def symmetrised(group: Group, density: np.ndarray) -> np.ndarray:
    return np.mean(group @ density @ group.swapaxes(1, 2), axis=0)


def subgroup_keeping(group: Group, overlap: np.ndarray, densities: Sequence[np.ndarray]) -> Group:
    kept = np.ones(len(group), bool)
    for density in densities:
        changes = (group @ density @ group.swapaxes(1, 2) - density) @ overlap
        kept &= np.einsum("gij,gji->g", changes, changes) < _KEPT**2
    return group[kept]


def _candidates(coords: np.ndarray, tolerance: float) -> Iterator[np.ndarray]:
    """Orthogonal matrices, among which are all symmetries of these centred positions."""
    radii = np.linalg.norm(coords, axis=1)
    first = coords[radii.argmax()]
    if len(coords) == 1:
        yield from (sign * r for r in Rotation.create_group("I").as_matrix() for sign in (1, -1))
        return
    off_axis = np.linalg.norm(np.cross(coords, first / radii.max()), axis=1)
    if off_axis.max() < tolerance / 2:
        axes = _axes(first, np.eye(3)[np.abs(first).argmin()])
        for rotation in Rotation.create_group(f"D{_AXIS_ORDER}", "X").as_matrix():
            yield from (sign * axes @ rotation @ axes.T for sign in (1, -1))
        return
    # An operation is fixed by where it takes two atoms, and by its handedness.
    second = coords[off_axis.argmax()]
    alike = [coords[np.abs(radii - np.linalg.norm(x)) < tolerance] for x in (first, second)]
    for a, b in itertools.product(*alike):
        if abs(np.linalg.norm(a - b) - np.linalg.norm(first - second)) < 2 * tolerance:
            yield from (_axes(a, b) * [1, 1, sign] @ _axes(first, second).T for sign in (1, -1))


def _axes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Right-handed columns: along `first`, then towards `second`."""
    normal = np.cross(first, second)
    axes = np.column_stack([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=0)


def _on_functions(mol: gto.Mole, rotation: np.ndarray, images: np.ndarray) -> np.ndarray:
    """The matrix that takes an orbital's coefficients to its image's. Atom k goes to images[k]."""
    momenta = [mol.bas_angular(shell) for shell in range(mol.nbas)]
    points = Rotation.random(4 * max(momenta) + 4, 0).apply([0, 0, 1])
    before, after = (real_sph_vec(x, max(momenta), True) for x in (points, points @ rotation))
    blocks = [linalg.lstsq(a.T, b.T)[0] for a, b in zip(before, after, strict=True)]
    in_place = linalg.block_diag(
        *(blocks[own] for shell, own in enumerate(momenta) for _ in range(mol.bas_nctr(shell)))
    )
    functions = [np.arange(*bounds) for bounds in mol.aoslice_by_atom()[:, 2:]]
    return in_place[np.concatenate([functions[atom] for atom in np.argsort(images)])]
