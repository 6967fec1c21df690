"""Nearby geometries of one molecule: how they differ, and how one lies on the other."""

import dataclasses
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.structures.frame import Frame
from globe_ferminet.structures.structure import Structure, make_structure

_TIE_BREAK = 1e-9  # bohr²; leaves a linear molecule unturned about its axis
_SLACK = 0.1  # bohr, for each atom


def same_species(a: Molecule, b: Molecule) -> bool:
    return a.species == b.species


def same_system(a: Molecule, b: Molecule) -> bool:
    """Whether atoms, their order and places, charge, spin and state agree, whatever the names."""
    same_state = (a.symbols, a.charge, a.spin, a.state) == (b.symbols, b.charge, b.spin, b.state)
    return same_state and np.allclose(a.coords, b.coords, rtol=0, atol=1e-9)


def sorted_distances(molecule: Molecule) -> np.ndarray:
    """Interatomic distances, sorted within each pair of elements."""
    pairs = np.triu_indices(len(molecule.numbers), 1)
    distances = distance_matrix(np.array(molecule.coords))[pairs]
    elements = np.sort(molecule.numbers[np.array(pairs)], axis=0)
    return distances[np.lexsort([distances, *elements])]


def deformation(a: Molecule, b: Molecule) -> float:
    """The largest |ln(r / r')| over the distances between atoms, in any order of the atoms."""
    if not same_species(a, b):
        return np.inf
    return float(np.abs(np.log(sorted_distances(a)) - np.log(sorted_distances(b))).max(initial=0))


class Overlay(NamedTuple):
    """Atom i of one geometry is atom `atoms[i]` of another, and x there is x @ turn + shift."""

    atoms: np.ndarray
    turn: np.ndarray
    shift: np.ndarray

    def pull_back(self, coords: np.ndarray) -> np.ndarray:
        """The other geometry, in the first one's axes and order."""
        return (coords[self.atoms] - self.shift) @ self.turn.T

    def inverse(self) -> "Overlay":
        return Overlay(np.argsort(self.atoms), self.turn.T, -self.shift @ self.turn.T)


def _fitted(first: np.ndarray, second: np.ndarray, atoms: np.ndarray, mirror: int) -> Overlay:
    """Kabsch's least-squares turn, with determinant `mirror`."""
    centres = first.mean(axis=0), second.mean(axis=0)
    covariance = (first - centres[0]).T @ (second[atoms] - centres[1])
    u, _, v = np.linalg.svd(covariance + _TIE_BREAK * np.eye(3))
    turn = u * [1, 1, mirror * np.sign(np.linalg.det(u @ v))] @ v
    return Overlay(atoms, turn, centres[1] - centres[0] @ turn)


def _overlays(a: Structure, b: Structure) -> tuple[list[Overlay], list[Overlay]]:
    """With the atoms paired as the frames order them, and as the user does, if that can be."""
    in_space = int(np.sign(np.linalg.det(a.frame.axes @ b.frame.axes)))
    by_frame, by_user = np.arange(len(a.order)), np.argsort(b.order)[a.order]
    framed = [_fitted(a.coords, b.coords, by_frame, mirror) for mirror in (1, -1)]
    listed = [_fitted(a.coords, b.coords, by_user, mirror * in_space) for mirror in (1, -1)]
    return framed, listed if a.molecule.symbols == b.molecule.symbols else []


def _first_that_fits(candidates: list[Overlay], a: Structure, b: Structure) -> Overlay:
    misfits = [np.linalg.norm(one.pull_back(b.coords) - a.coords) for one in candidates]
    enough = min(misfits) + _SLACK * np.sqrt(len(a.coords))
    return next(one for one, misfit in zip(candidates, misfits, strict=True) if misfit <= enough)


def overlay(a: Structure, b: Structure) -> Overlay:
    """Between their frames. The wave functions are most alike where the frames coincide."""
    framed, listed = _overlays(a, b)
    unturned = Overlay(np.arange(len(a.order)), np.eye(3), np.zeros(3))
    return _first_that_fits([unturned, *framed, *listed], a, b)


def like(template: Structure, molecule: Molecule) -> Structure:
    """Another geometry of the same species, laid on the template and given its frame and bonds."""
    anchored = bool((template.template or template).frame.anchors)
    own = make_structure(molecule, anchored_frame=anchored)
    framed, listed = _overlays(template, own)
    fit = _first_that_fits([*listed, *framed], template, own)
    frame = Frame(own.frame.undo(fit.shift), own.frame.axes @ fit.turn.T, 0 * molecule.numbers)
    laid = template.moved_to(fit.pull_back(own.coords))
    return dataclasses.replace(laid, molecule=molecule, frame=frame, order=own.order[fit.atoms])


def matching_slots(a: Structure, b: Structure) -> np.ndarray:
    """For each electron slot of b, the slot of a that holds the same electron."""
    return np.flatnonzero(a.occupied)[b.slot_electrons.ravel()]


class Anchor(NamedTuple):
    """The two geometries of a relaxation on which its model lays every other one."""

    start: Molecule  # it fixes the frame and the bonds
    centre: Molecule  # of the last cloud that the weights trained on
