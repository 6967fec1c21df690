"""Adds excitation energies and oscillator strengths, which need several states, to a row."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from globe_ferminet.errors import Doubt
from globe_ferminet.measurement.energies import Estimate
from globe_ferminet.text import format_energy

_SIGMAS = 3
_LARGE_OVERLAP = 0.1
_LARGE_GAIN = 1.6e-3  # hartree; an overlap S lowers the energy by up to S² times the gap


def add_excitations(estimates: Sequence[Estimate], observed: dict[str, Any]) -> None:
    """`estimates` end with the state of `observed`, and begin with the molecule's lowest."""
    *lower, own = estimates
    gaps = np.array([own.energy - other.energy for other in lower])
    errors = np.array([math.hypot(own.error, other.error) for other in lower])
    strengths, strength_errors = (
        np.array(observed.get(f"line_strengths{end}", [])) for end in ("", "_error")
    )
    observed |= {
        "excitation_energy": float(gaps[0]) if lower else 0.0,
        "excitation_energy_error": float(errors[0]) if lower else 0.0,
        "oscillator_strengths": (2 / 3 * gaps * strengths).tolist(),
        "oscillator_strengths_error": (
            2 / 3 * np.hypot(gaps * strength_errors, errors * strengths)
        ).tolist(),
    }
    observed["warnings"] += _doubts(gaps, errors, observed)


def _doubts(gaps: np.ndarray, errors: np.ndarray, observed: dict[str, Any]) -> Iterator[Doubt]:
    for state, (gap, error) in enumerate(zip(gaps, errors, strict=True)):
        overlap, noise = abs(observed["overlaps"][state]), observed["overlaps_error"][state]
        least = max(overlap - _SIGMAS * noise, 0)
        if least > _LARGE_OVERLAP or least**2 * gap > _LARGE_GAIN:
            yield Doubt(
                f"its overlap with state {state} is {format_energy(overlap, noise)}, so its energy "
                "may lie below the true one; train for longer"
            )
        if gap < -_SIGMAS * error - _LARGE_GAIN:
            yield Doubt(
                f"it lies below state {state}, so the search had the states in another order and "
                "may have missed one; train more states, or give a larger system.active_space"
            )
