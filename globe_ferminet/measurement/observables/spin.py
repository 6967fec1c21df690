"""The total spin S², with a warning if the state is spin contaminated."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.errors import Doubt
from globe_ferminet.hamiltonian.spin import exchange_sums
from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.text import format_energy

_CONTAMINATION, _SIGMAS = 0.1, 3


class SpinSquared(Observable):
    @staticmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B 1"]:
        return exchange_sums(site.psi, site.psi.system, site.positions, site.chunks.forward)[
            :, None
        ]

    def result(self, molecule: int) -> dict[str, Any]:
        given, tally = self.structures[molecule].molecule, self.tallies[molecule]
        value = (given.spin / 2) ** 2 + sum(given.electrons) / 2 - tally.mean[0]
        return {"s2": float(value), "s2_error": float(tally.errors(np.eye(1))[0])}

    def warnings(self, molecule: int) -> list[str]:
        value, error = self.result(molecule).values()
        spin = abs(self.structures[molecule].molecule.spin) / 2
        if not value - _SIGMAS * error > spin * (spin + 1) + _CONTAMINATION:
            return []
        return [
            Doubt(
                f"S² is {format_energy(value, error)}, not {spin * (spin + 1):g}, so a state of "
                "higher spin is mixed in or lies lower; train for longer, or try that spin"
            )
        ]
