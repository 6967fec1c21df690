"""The density and the spin density, on a grid in the user's axes.

Each electron is shared among the eight grid points around it. That smooths the density over one
spacing, and keeps its integral and its dipole. Two halves of the walkers are independent, so their
difference is as noisy as their sum, and measures its noise.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.storage.cubes import KINDS, Cube
from globe_ferminet.structures.structure import Structure

_SPACING, _MOST_POINTS = 0.25, 120  # bohr; along an axis
_LEAST_MARGIN, _ROOM = 6.0, 1.5  # bohr; times the reach of the first walkers
_LOST = 1e-3  # of the electrons
_NOISY = 0.5  # of the integral of a density's absolute value


class Grid(NamedTuple):
    origin: Float[np.ndarray, " 3"]
    spacing: Float[np.ndarray, " 3"]
    counts: Float[np.ndarray, "2 x y z"]  # by spin
    walkers: Float[np.ndarray, ""]
    contrast: Float[np.ndarray, "2 x y z"]  # the counts of one half less those of the other
    contrasted: Float[np.ndarray, ""]  # the walkers in that

    def add(
        self, spin: int, points: Float[np.ndarray, "P 3"], signs: Float[np.ndarray, " P"]
    ) -> None:
        cells, shares = np.divmod((points - self.origin) / self.spacing, 1)
        inside = ((cells >= 0) & (cells + 1 < self.counts.shape[1:])).all(axis=1)
        cells, shares, signs = cells[inside].astype(int), shares[inside], signs[inside]
        for corner in itertools.product((0, 1), repeat=3):
            weights = np.where(corner, shares, 1 - shares).prod(axis=1)
            np.add.at(self.counts[spin], tuple((cells + corner).T), weights)
            np.add.at(self.contrast[spin], tuple((cells + corner).T), signs * weights)


def grid_around(nuclei: Float[np.ndarray, "M 3"], electrons: Float[np.ndarray, "P 3"]) -> Grid:
    low, high = nuclei.min(axis=0), nuclei.max(axis=0)
    reach = np.maximum(low - electrons, electrons - high).max()
    lengths = high - low + 2 * max(_LEAST_MARGIN, _ROOM * reach)
    spacing = np.maximum(_SPACING, lengths / (_MOST_POINTS - 1))
    shape = np.round(lengths / spacing).astype(int) + 1
    origin = (low + high - spacing * (shape - 1)) / 2
    counts, walkers = np.zeros((2, *shape)), np.zeros(())
    return Grid(origin, spacing, counts, walkers, counts.copy(), walkers.copy())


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
        finite, signs = np.isfinite(slots).all(axis=(1, 2, 3)), (-1.0) ** np.arange(len(slots))
        slots, signs = slots[finite], ((signs - signs.mean()) / signs.std())[finite]
        by_spin = [
            structure.frame.undo(slots[:, spin, filled].reshape(-1, 3))
            for spin, filled in enumerate(structure.occupied)
        ]
        if molecule not in self._grids:
            nuclei = np.array(structure.molecule.coords)
            self._grids[molecule] = grid_around(nuclei, np.vstack(by_spin))
        grid = self._grids[molecule]
        for spin, points in enumerate(by_spin):
            grid.add(spin, points, np.repeat(signs, structure.occupied[spin].sum()))
        grid.walkers[...] += len(slots)
        grid.contrasted[...] += len(slots)

    def to_store(self, molecule: int) -> dict[str, Any]:
        return self._grids[molecule]._asdict() if molecule in self._grids else {}

    def restore(self, molecule: int, stored: dict[str, np.ndarray]) -> None:
        self._grids[molecule] = Grid(**{name: x.copy() for name, x in stored.items()})

    def result(self, molecule: int) -> dict[str, Any]:
        grid = self._grids[molecule]
        errors = {f"{kind}_error": cube.noise for kind, cube in self.cubes(molecule).items()}
        return {"electrons_in_cube": float(grid.counts.sum() / grid.walkers)} | errors

    def warnings(self, molecule: int) -> list[str]:
        grid, total = self._grids[molecule], sum(self.structures[molecule].molecule.electrons)
        found, notes = grid.counts.sum() / grid.walkers, []
        if found < (1 - _LOST) * total:
            notes.append(f"{total - found:.2g} electrons lie outside the cube files' box")
        for kind, cube in self.cubes(molecule).items():
            if (cube.noise or 0) > _NOISY * np.abs(cube.values).sum() * grid.spacing.prod():
                notes.append(f"the {kind.replace('_', ' ')} is mostly noise; raise evaluate.steps")
        return notes

    def cubes(self, molecule: int) -> dict[str, Cube]:
        grid, structure = self._grids[molecule], self.structures[molecule]
        polarised, cubes = structure.has_spin_density, {}
        for kind, by_spin in zip(KINDS, ([1, 1], [1, -1] if polarised else [0, 0]), strict=True):
            counts, contrast = (np.tensordot(by_spin, x, 1) for x in (grid.counts, grid.contrast))
            noise = None
            if grid.contrasted:
                noise = float(np.abs(contrast).sum() / np.sqrt(grid.contrasted * grid.walkers))
            values = counts / (grid.walkers * grid.spacing.prod())
            cubes[kind] = Cube(structure.molecule, grid.origin, grid.spacing, values, noise)
        return cubes
