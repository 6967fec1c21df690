"""A trained model, and its wave function for any molecule."""

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.errors import InputError
from globe_ferminet.hamiltonian.local_energy import LocalEnergy
from globe_ferminet.laplacian.hints import compiler_options, cpu_kernels
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import make_system
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import choose_chunks, chunked_map
from globe_ferminet.parallel.lanes import choose_lanes
from globe_ferminet.runs.prepare import prepare
from globe_ferminet.runs.references import trained_mean_fields
from globe_ferminet.storage.folder import read_run
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.structures.structure import Structure


class Model:
    """The newest parameters of a run. `molecules` are those that it was trained on."""

    def __init__(self, folder: Path) -> None:
        self._manifest, self._checkpoint = read_run(folder)
        self.molecules, self._mean_fields = list(self._manifest.molecules), MeanFieldFolder(folder)
        network, options = self._manifest.network(), compiler_options()

        def apply(function: Callable[..., Any], arguments: Any, *walkers: Array) -> Any:
            return function(Psi(network, *arguments), *walkers)

        self._generate = jax.jit(lambda params, system: network.generate(Scope(params), system))
        self._apply = jax.jit(apply, static_argnums=0, compiler_options=options)

    def wave_function(self, molecule: Molecule, state: int | None = None) -> "WaveFunction":
        """ψ of any molecule whose elements the model has seen, under its Hamiltonian.

        `state` counts from 0. By default it is the lowest, or that of an entry of `molecules`.
        """
        system_settings = self._manifest.settings.system
        state = molecule.state if state is None else state
        if state not in range(system_settings.count):
            raise InputError(
                f"The model has {system_settings.count} state(s), counted from 0, and so no state "
                f"{state!r}. Train one with more --states."
            )
        draft = prepare(self._manifest, self._checkpoint, [relabelled(molecule, state=state)])
        stored = trained_mean_fields(self._manifest, self._mean_fields, draft.problems)
        network, [structure], [place], params = draft.solve(stored, alone=True)
        dtype = np.dtype(self._manifest.settings.precision)
        system = make_system(structure, index=place, dtype=dtype)
        with devices.precision(dtype):
            arguments = jax.device_put((params, self._generate(params, system), system))
        quadrature = system_settings.pp.suited_to([structure.molecule])
        energy = LocalEnergy(choose_chunks(system.shape, network.width), quadrature)
        log_psi, local_energy = (
            functools.partial(self._apply, f, arguments) for f in (_log_psi, energy)
        )
        return WaveFunction(structure, log_psi, local_energy, dtype)


def _log_psi(psi: Psi, walkers: Array) -> tuple[Array, Array]:
    with cpu_kernels():
        return chunked_map(psi, choose_chunks(psi.system.shape, psi.network.width).forward, walkers)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WaveFunction:
    """Takes positions (..., N, 3) in bohr, in the molecule's own axes, up electrons first."""

    _structure: Structure
    _log_psi: Callable[..., Any]
    _energy: Callable[..., Any]
    _dtype: np.dtype

    @property
    def molecule(self) -> Molecule:
        return self._structure.molecule

    def __call__(self, positions: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The sign of ψ and ln|ψ|. ψ is not normalised."""
        return self._apply(self._log_psi, positions)

    def local_energy(self, positions: ArrayLike, *, seed: int | None = None) -> np.ndarray:
        """Hψ/ψ in hartree. With pseudopotentials it is an unbiased estimate, drawn from `seed`."""
        shape = math.prod(np.shape(positions)[:-2]), 2
        keys = np.random.default_rng(seed).integers(2**32, size=shape, dtype=np.uint32)
        return self._apply(self._energy, positions, keys)

    def _apply(self, function: Callable[..., Any], positions: ArrayLike, *more: np.ndarray) -> Any:
        """`more` are further arguments, with a row for each walker."""
        points = np.asarray(positions, float)
        count = sum(self.molecule.electrons)
        if points.shape[-2:] != (count, 3) or not points.size:
            raise InputError(
                f"Positions have shape {points.shape}. They must be (..., {count}, 3)."
            )
        inside = self._structure.frame.apply(points.reshape(-1, count, 3)).astype(self._dtype)
        lanes = choose_lanes(len(inside), devices=1)

        def on_lane(*arrays: np.ndarray) -> Any:
            with devices.precision(self._dtype):
                # Copies, since a view of JAX's array is read-only.
                return jax.tree.map(lambda x: np.array(x)[None], function(*(x[0] for x in arrays)))

        arrays = inside[:, self._structure.slot_electrons], *more
        parts = lanes.map(on_lane, *(lanes.split(x[None]) for x in arrays))
        return jax.tree.map(lambda *x: lanes.join(x).reshape(points.shape[:-2]), *parts)
