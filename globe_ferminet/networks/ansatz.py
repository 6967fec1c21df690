"""What the rest of the package may ask of a wave function."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.scope import Layout, Params, Scope, trace_layout
from globe_ferminet.networks.system import Shape, System, blank_system
from globe_ferminet.structures.structure import Structure

Electrons = Float[Array, "2 n 3"]


class Ansatz(Protocol):
    """A wave function that can be sampled and measured."""

    @property
    def width(self) -> int:
        """The number of features of an electron, from which chunks are sized."""

    @property
    def takes_jets(self) -> bool:
        """Whether `log_psi` can carry its own Laplacian."""

    def __hash__(self) -> int:
        """Equal wave functions share their compiled functions."""
        return id(self)

    def generate(self, scope: Scope, system: System) -> Params:
        """The tensors that depend on the molecule but not on the electrons."""

    def crop(self, generated: Params, shape: Shape) -> Params:
        """Generated tensors without their padding beyond `shape`."""

    def log_psi(
        self, scope: Scope, generated: Params, system: System, electrons: Value
    ) -> tuple[Array, Value]:
        """The sign and ln|ψ| of one walker."""

    def log_determinants(
        self, scope: Scope, generated: Params, system: System, electrons: Array
    ) -> Float[Array, " K"]:
        """ln|det| of each determinant. Forces are damped next to their nodes."""
        return jnp.zeros(0, electrons.dtype)

    def pair_sums(self, scope: Scope, system: System) -> PairSums | None:
        """Sums over electron pairs that `log_psi` takes as a last argument, if it has any."""
        return None


class TrainableAnsatz(Ansatz, Protocol):
    """A wave function that our own optimisers can also train."""

    determinants: int  # how many `matrices` gives

    def matrices(
        self, scope: Scope, generated: Params, system: System, electrons: Array
    ) -> Float[Array, "K N N"]:
        """The dense matrices of its determinants, as FermiNet's trainer asks for them."""

    def blank_system(self, shape: Shape) -> System:
        return blank_system(shape)

    @functools.cache  # noqa: B019 (a process has few networks, and tracing takes a second)
    def layouts(self, shape: Shape) -> tuple[Layout, Layout]:
        """The generator's parameters and layers, and those of the rest."""
        system = self.blank_system(shape)
        generator, generated = trace_layout(self.generate, system)
        electrons = np.zeros((2, shape.orbitals, 3), np.float32)
        return generator, trace_layout(self.log_psi, generated, system, electrons)[0]

    def init(
        self, rng: np.random.Generator, shape: Shape, dtype: Any = np.float32
    ) -> dict[str, Any]:
        """The initial parameters. NumPy draws them, which avoids compiling for a single call."""
        specs = {k: v for layout in self.layouts(shape) for k, v in layout.params.items()}
        return {name: spec.draw(rng).astype(dtype) for name, spec in specs.items()}


@runtime_checkable
class PretrainableAnsatz(TrainableAnsatz, Protocol):
    """A wave function whose orbitals must first be fitted to Hartree-Fock's."""

    @property
    def specs(self) -> dict[str, Generated]:
        """The shape and start of each generated tensor."""

    def orbitals(
        self, scope: Scope, generated: Params, system: System, electrons: Value
    ) -> tuple[Value, Value, Distances]:
        """The (K, N, N) matrices, with the features and distances behind them."""


_Network = TypeVar("_Network", bound=Ansatz, covariant=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Psi:
    """The wave function of one molecule, inside a compiled function."""

    network: Ansatz
    params: Params
    generated: Params
    system: System

    def __call__(self, electrons: Value, *pair_sums: Array) -> tuple[Array, Value]:
        """The sign and ln|ψ| of one walker."""
        scope = Scope(self.params)
        return self.network.log_psi(scope, self.generated, self.system, electrons, *pair_sums)

    def of(self, system: System, generated: Params | None = None) -> "Psi":
        """The same network for another geometry or state, whose tensors it generates if need be."""
        if generated is None:
            generated = self.network.generate(Scope(self.params), system)
        return Psi(self.network, self.params, generated, system)


class Trial(NamedTuple, Generic[_Network]):
    """The trial wave function of a set of molecules. Nothing in it is left to solve."""

    network: _Network
    structures: Sequence[Structure]
    places: Sequence[int]  # in the training set, where a network has parameters for each molecule
    params: Mapping[str, np.ndarray] = {}  # those of a checkpoint, if there is one
