"""Names the symmetry of a reference wave function, from its values at mirrored electrons.

It shares no code with the search for the states. It knows linear molecules, Cs and C2v, where B1
is odd under the mirror that holds the most atoms.
"""

import numpy as np
from pyscf import fci
from scipy.spatial.transform import Rotation

from globe_ferminet.mean_field.reference import Reference
from globe_ferminet.mean_field.states.casscf import Casscf

_SAMPLES, _ANGLE, _TOLERANCE = 300, 0.6, 0.01


def values(structure: Reference, electrons: np.ndarray) -> np.ndarray:
    """ψ at (samples, 2, n, 3) positions, for a molecule whose unpaired electrons are up."""
    mol, found, factors = structure.mole, structure.solution, []
    for spin, count in enumerate(mol.nelec):
        functions = mol.eval_gto("GTOval", electrons[:, spin, :count].reshape(-1, 3))
        functions = functions.reshape(len(electrons), count, mol.nao)
        if isinstance(found, Casscf):
            strings = fci.cistring.gen_occslst(
                range(found.active.shape[1]), count - found.core.shape[1]
            )
            sets = [np.hstack([found.core, found.active[:, string]]) for string in strings]
        else:
            sets = [found.orbitals[spin, :, :count]]
        factors.append([np.linalg.det(functions @ orbitals) for orbitals in sets])
    weights = found.weights[structure.molecule.state] if isinstance(found, Casscf) else [[1]]
    return np.einsum("ab,as,bs->s", weights, *factors)


def mirrors(coords: np.ndarray) -> list[np.ndarray]:
    """The reflections among the principal planes, those that hold the most atoms first."""
    centred = coords - coords.mean(axis=0)
    normals = sorted(np.linalg.svd(centred)[2], key=lambda n: np.sum(abs(centred @ n) > _TOLERANCE))
    found = [np.eye(3) - 2 * np.outer(normal, normal) for normal in normals]
    misses = [np.linalg.norm((centred @ m)[:, None] - centred, axis=-1).min(axis=1) for m in found]
    return [mirror for mirror, miss in zip(found, misses, strict=True) if miss.max() < _TOLERANCE]


def is_linear(coords: np.ndarray) -> bool:
    return bool(np.linalg.svd(coords - coords.mean(axis=0))[1][1] < _TOLERANCE)


def label(structure: Reference) -> str:
    """Such as Σg+, Πu, B1 or A''. A state without a symmetry gets a question mark."""
    coords = structure.coords
    centre, electrons = (
        coords.mean(axis=0),
        structure.draw_electrons(np.random.default_rng(0), _SAMPLES, 1.0),
    )
    own = values(structure, electrons)

    def character(*operations: np.ndarray) -> float:
        images = [values(structure, centre + (electrons - centre) @ m) for m in operations]
        return float(np.median(np.mean(images, axis=0) / own))

    def parity(operation: np.ndarray, even: str, odd: str) -> str:
        found = character(operation)
        return even if found > 0.9 else odd if found < -0.9 else "?"

    planes = mirrors(coords)
    if is_linear(coords):
        axis = (coords[0] - coords[1]) / np.linalg.norm(coords[0] - coords[1])
        turn = Rotation.from_rotvec(_ANGLE * axis).as_matrix()
        momentum = np.abs(np.cos(_ANGLE * np.arange(4)) - character(turn, turn.T)).argmin()
        symbols = np.array(structure.mole.elements)[np.argsort(coords @ axis)]
        centric = len(planes) == 3 and (symbols == symbols[::-1]).all()
        inversion = parity(-np.eye(3), "g", "u") if centric else ""
        return "ΣΠΔΦ"[momentum] + inversion + ("" if momentum else parity(planes[0], "+", "-"))
    if len(planes) == 1:
        return parity(planes[0], "A'", "A''")
    signs = parity(planes[0], "+", "-") + parity(planes[1], "+", "-")
    return {"++": "A1", "--": "A2", "-+": "B1", "+-": "B2"}.get(signs, "?")
