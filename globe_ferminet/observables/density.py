"""The density and the spin density, on a grid in the user's axes.

Each electron is shared among the eight grid points around it. That smooths the density over one
spacing, and keeps its integral and its dipole.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.observables.interface import Cube, Observable, Site

KINDS = "density", "spin_density"
_SPACING, _MOST_POINTS = 0.25, 120  # bohr; along an axis
_LEAST_MARGIN, _ROOM = 6.0, 1.5  # bohr; times the reach of the first walkers
_LOST = 1e-3  # of the electrons


class Grid(NamedTuple):
    origin: Float[np.ndarray, " 3"]
    spacing: Float[np.ndarray, " 3"]
    counts: Float[np.ndarray, "2 x y z"]  # by spin
    walkers: Float[np.ndarray, ""]

    def add(self, spin: int, points: Float[np.ndarray, "P 3"]) -> None:
        cells, shares = np.divmod((points - self.origin) / self.spacing, 1)
        inside = ((cells >= 0) & (cells + 1 < self.counts.shape[1:])).all(axis=1)
        cells, shares = cells[inside].astype(int), shares[inside]
        for corner in itertools.product((0, 1), repeat=3):
            weights = np.where(corner, shares, 1 - shares).prod(axis=1)
            np.add.at(self.counts[spin], tuple((cells + corner).T), weights)


def grid_around(nuclei: Float[np.ndarray, "M 3"], electrons: Float[np.ndarray, "P 3"]) -> Grid:
    low, high = nuclei.min(axis=0), nuclei.max(axis=0)
    reach = np.maximum(low - electrons, electrons - high).max()
    lengths = high - low + 2 * max(_LEAST_MARGIN, _ROOM * reach)
    spacing = np.maximum(_SPACING, lengths / (_MOST_POINTS - 1))
    shape = np.round(lengths / spacing).astype(int) + 1
    origin = (low + high - spacing * (shape - 1)) / 2
    return Grid(origin, spacing, np.zeros((2, *shape)), np.zeros(()))


class Density(Observable):
    def __init__(self, structures: Sequence[Structure]) -> None:
        super().__init__(structures)
        self._grids: dict[int, Grid] = {}

    @staticmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B 3N"]:
        return site.positions.reshape(len(site.positions), -1)

    def add(self, molecule: int, samples: Float[np.ndarray, "B 3N"]) -> None:
        structure = self.structures[molecule]
        slots = samples.reshape(len(samples), 2, -1, 3)[:, :, : len(structure.orbitals)]
        slots = slots[np.isfinite(slots).all(axis=(1, 2, 3))]
        by_spin = [
            structure.frame.undo(slots[:, spin, filled].reshape(-1, 3))
            for spin, filled in enumerate(structure.occupied)
        ]
        if molecule not in self._grids:
            nuclei = np.array(structure.molecule.coords)
            self._grids[molecule] = grid_around(nuclei, np.vstack(by_spin))
        for spin, points in enumerate(by_spin):
            self._grids[molecule].add(spin, points)
        self._grids[molecule].walkers[...] += len(slots)

    def to_store(self, molecule: int) -> dict[str, Any]:
        return self._grids[molecule]._asdict() if molecule in self._grids else {}

    def restore(self, molecule: int, stored: dict[str, np.ndarray]) -> None:
        self._grids[molecule] = Grid(**{name: x.copy() for name, x in stored.items()})

    def result(self, molecule: int) -> dict[str, Any]:
        grid = self._grids[molecule]
        return {"electrons_in_cube": float(grid.counts.sum() / grid.walkers)}

    def warnings(self, molecule: int) -> list[str]:
        [found], total = (
            self.result(molecule).values(),
            sum(self.structures[molecule].molecule.electrons),
        )
        lost = f"{total - found:.2g} electrons lie outside the cube files' box"
        return [lost] if found < (1 - _LOST) * total else []

    def cubes(self, molecule: int) -> dict[str, Cube]:
        grid = self._grids[molecule]
        up, down = grid.counts / (grid.walkers * grid.spacing.prod())
        return {
            kind: Cube(self.structures[molecule].molecule, grid.origin, grid.spacing, values)
            for kind, values in zip(KINDS, (up + down, up - down), strict=True)
        }
