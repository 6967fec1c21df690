"""The dipole moment, Σ_A Z_A R_A - Σ_i ⟨r_i⟩, in atomic units."""

from typing import Any

from jaxtyping import Array, Float

from globe_ferminet.measurement.observables.interface import Observable, Site


class Dipole(Observable):
    @staticmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B 3"]:
        return -(site.positions * site.psi.system.occupied.reshape(-1, 1)).sum(axis=1)

    def result(self, molecule: int) -> dict[str, Any]:
        structure, tally = self.structures[molecule], self.tallies[molecule]
        frame, inside = structure.frame, structure.charges @ structure.coords + tally.mean
        dipole = inside @ frame.axes.T + structure.molecule.charge * frame.origin
        return {"dipole": dipole.tolist(), "dipole_error": tally.errors(frame.axes.T).tolist()}
