"""How a reference wave function changes with the nuclei, by central differences."""

import dataclasses
import weakref

import numpy as np

from globe_ferminet.mean_field.determinant import Determinant, aligned
from globe_ferminet.mean_field.expansion import Window
from globe_ferminet.mean_field.reference import Reference
from globe_ferminet.mean_field.tables import in_slots

_STEP = 2e-3  # bohr
_DISPLACED: "weakref.WeakKeyDictionary[Reference, list[Reference]]" = weakref.WeakKeyDictionary()


def nuclear_response(reference: Reference, slots: int, window: Window) -> list[np.ndarray]:
    """The gradients of the orbitals' tables and of the CI coefficients, each (M, 3, ...)."""
    if reference not in _DISPLACED:
        shifts = _STEP * np.eye(reference.coords.size)[3:].reshape(-1, *reference.coords.shape)
        _DISPLACED[reference] = [_displaced(reference, shift) for shift in (*shifts, *-shifts)]
    gradients = []
    for values in zip(*(one.arrays(slots, window) for one in _DISPLACED[reference]), strict=True):
        ahead, behind = np.reshape(values, (2, -1, 3, *values[0].shape))
        rest = (ahead - behind) / (2 * _STEP)
        gradients.append(np.concatenate([-rest.sum(axis=0)[None], rest]))  # a translation has none
    return [*in_slots(reference.mole, gradients[0], reference.problem.settings.form), gradients[1]]


def _displaced(reference: Reference, shift: np.ndarray) -> Reference:
    found = reference.problem.follow(reference.solution, reference.coords + shift)
    if isinstance(found, Determinant) and isinstance(reference.solution, Determinant):
        found = aligned(reference.mole, found, reference.solution)
    return dataclasses.replace(reference, solution=found)
