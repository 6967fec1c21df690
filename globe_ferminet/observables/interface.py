"""What every observable supplies: a sample for each walker, and estimates from many of them."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks.ansatz import Ansatz
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System
from globe_ferminet.observables.tally import Tally
from globe_ferminet.parallel.chunking import Chunks
from globe_ferminet.vmc.pseudopotential import QuadratureSettings, Spheres, draw_spheres


class Site(NamedTuple):
    """One molecule's wave function and walkers, inside a program."""

    network: Ansatz
    params: Params
    generated: Params
    system: System
    positions: Float[Array, "B N 3"]
    keys: PRNGKeyArray  # for each walker
    quadrature: QuadratureSettings | None  # None without pseudopotentials
    chunks: Chunks
    laplacian: str

    def log_psi(self, generated: Params, system: System) -> Callable[[Any], tuple[Array, Any]]:
        return functools.partial(self.network.log_psi, Scope(self.params), generated, system)

    def generate(self, system: System) -> Params:
        return self.network.generate(Scope(self.params), system)

    def spheres(self) -> Spheres | None:
        if self.quadrature is None:
            return None
        return draw_spheres(self.system, self.positions, self.quadrature, self.keys)


class Cube(NamedTuple):
    """A density in electrons per bohr³, on a grid along the user's axes."""

    molecule: Molecule
    origin: Float[np.ndarray, " 3"]
    spacing: Float[np.ndarray, " 3"]
    values: Float[np.ndarray, "x y z"]
    noise: float | None  # the expected integral of |values - their limit|, in electrons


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
        self.tallies[molecule].restore(stored)

    @abc.abstractmethod
    def result(self, molecule: int) -> dict[str, Any]:
        """The molecule's fields of results.json, in the user's axes and atom order."""

    def warnings(self, molecule: int) -> list[str]:
        return []

    def cubes(self, molecule: int) -> dict[str, Cube]:
        """The molecule's densities, by the field of results.json that names their file."""
        return {}
