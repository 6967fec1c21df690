"""What every observable supplies: a sample for each walker, and estimates from many of them."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.hamiltonian.local_energy import LocalEnergy
from globe_ferminet.hamiltonian.pseudopotential import Spheres, draw_spheres
from globe_ferminet.measurement.tally import Tally
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.system import Shape
from globe_ferminet.parallel.chunking import Chunks
from globe_ferminet.storage.cubes import Cube
from globe_ferminet.structures.structure import Structure


class Site(NamedTuple):
    """One molecule's wave function and walkers, inside a compiled function."""

    psi: Psi
    positions: Float[Array, "B N 3"]
    keys: PRNGKeyArray  # for each walker
    energy: LocalEnergy

    @property
    def chunks(self) -> Chunks:
        return self.energy.chunks

    def spheres(self) -> Spheres | None:
        if not (quadrature := self.energy.quadrature):
            return None
        return draw_spheres(self.psi.system, self.positions, quadrature, self.keys)


class Observable(abc.ABC):
    """Collects the samples of a set of molecules."""

    def __init__(self, structures: Sequence[Structure]) -> None:
        self.structures = structures
        self.tallies = [Tally() for _ in structures]

    def inputs(self, molecule: int, shape: Shape, dtype: Any) -> Any:
        """Arrays that `sample` needs beyond the site."""
        return ()

    @staticmethod
    @abc.abstractmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B K"]:
        """K numbers for each walker. This is compiled once for each shape."""

    def add(self, molecule: int, samples: Float[np.ndarray, "B K"]) -> None:
        self.tallies[molecule].add(samples)

    def to_store(self, molecule: int) -> dict[str, Any]:
        """The arrays from which `restore` goes on with a molecule's samples."""
        return self.tallies[molecule].to_store()

    def restore(self, molecule: int, stored: dict[str, np.ndarray]) -> None:
        self.tallies[molecule] = Tally.restored(stored)

    @abc.abstractmethod
    def result(self, molecule: int) -> dict[str, Any]:
        """The molecule's fields of results.json, in the user's axes and atom order."""

    def warnings(self, molecule: int) -> list[str]:
        return []

    def cubes(self, molecule: int) -> dict[str, Cube]:
        """The molecule's densities, by the field of results.json that names their file."""
        return {}
