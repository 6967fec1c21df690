"""How a reference wave function changes with the nuclei, by central differences."""

import dataclasses
import weakref

import numpy as np
from scipy import linalg

from globe_ferminet.mean_field.determinant import Determinant, aligned
from globe_ferminet.mean_field.expansion import Window
from globe_ferminet.mean_field.reference import Reference
from globe_ferminet.mean_field.tables import Gaussians

_STEP = 2e-3  # bohr
_DISPLACED: "weakref.WeakKeyDictionary[Reference, list[Reference]]" = weakref.WeakKeyDictionary()


def nuclear_response(
    reference: Reference, slots: int, window: Window, terms: int
) -> list[np.ndarray]:
    """The gradients of `Gaussians.responding`, each (M, 3, ...)."""
    if reference not in _DISPLACED:
        shifts = _STEP * np.eye(reference.coords.size)[3:].reshape(-1, *reference.coords.shape)
        _DISPLACED[reference] = [_displaced(reference, shift) for shift in (*shifts, *-shifts)]
    own = reference.tables(slots, window, terms)
    tables = (one.tables(slots, window, terms) for one in _DISPLACED[reference])
    displaced = [_like(own, one).responding for one in tables]
    gradients = []
    for table, *values in zip(own.responding, *displaced, strict=True):
        ahead, behind = np.reshape(values, (2, len(reference.coords) - 1, 3, *table.shape))
        rest = (ahead - behind) / (2 * _STEP)
        gradients.append(np.concatenate([-rest.sum(axis=0)[None], rest]))  # a translation has none
    return gradients


def _displaced(reference: Reference, shift: np.ndarray) -> Reference:
    moved = reference.moved_to(reference.coords + shift)
    if isinstance(found := moved.solution, Determinant):
        assert isinstance(reference.solution, Determinant)
        found = aligned(reference.mole, found, reference.solution)
    return dataclasses.replace(moved, solution=found)


def _like(own: Gaussians, displaced: Gaussians) -> Gaussians:
    """Mixes the leading terms, whose signs and degenerate sets are arbitrary, to match `own`."""
    mixing = linalg.polar(own.factors[0] @ displaced.factors[0].T)[0]
    return displaced._replace(factors=mixing @ displaced.factors)
