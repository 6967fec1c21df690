"""A trained model, and its wave function for any molecule."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.chemistry.neighbours import same_system
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.laplacian.hints import compiler_options, cpu_kernels
from globe_ferminet.networks import registry
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System, make_system, shape_of
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.buckets import covering
from globe_ferminet.parallel.chunking import choose_chunks, chunked_map
from globe_ferminet.parallel.lanes import choose_lanes
from globe_ferminet.runs.mean_fields import solve_mean_fields, trained_mean_fields
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.folder import Manifest, read_run
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.vmc.backend import Builtin
from globe_ferminet.vmc.local_energy import local_energy, usable_laplacian
from globe_ferminet.vmc.pseudopotential import QuadratureSettings, pseudopotential_energies


def network_for(settings: Settings, structures: Sequence[Structure]) -> TrainableAnsatz:
    # A guided network has no use for the shapes, which would need the mean fields.
    shape = Shape(0, 0) if settings.network.is_guided else covering(map(shape_of, structures))
    system = settings.system
    return registry.make_network(
        settings.network, len(structures), shape, system.use_pp, system.count
    )


def trained_network(manifest: Manifest) -> TrainableAnsatz:
    """Only free parameters depend on the training set, whose structures take time to build."""
    free = not manifest.settings.network.transfers
    molecules = manifest.molecules if free else manifest.molecules[:1]
    return network_for(manifest.settings, [*map(manifest.structure, molecules)])


def unconfirmed_species(manifest: Manifest, molecules: Sequence[Molecule]) -> list[Molecule]:
    """Those whose formula, charge and spin the user has not already trained the model on."""
    known = set() if manifest.shipped else {m.species for m in manifest.molecules}
    return [m for m in molecules if m.species not in known]


def places_in_training(manifest: Manifest, molecules: Sequence[Molecule]) -> list[int]:
    """Refuses molecules that the model cannot describe. Only free parameters use the result."""
    for molecule in molecules:
        if unseen := sorted(set(molecule.symbols) - set(manifest.elements)):
            raise InputError(
                f"{molecule.name!r} contains {', '.join(unseen)}, and the model has only seen "
                f"{', '.join(manifest.elements)}. Train a model on molecules with these elements."
            )
    kind = manifest.settings.network.network_type
    if manifest.settings.network.transfers:
        return [0] * len(molecules)
    places = []
    for molecule in molecules:
        matches = [i for i, known in enumerate(manifest.molecules) if same_system(known, molecule)]
        if not matches:
            raise InputError(
                f"The network {kind!r} has no Globe, so it only knows the molecules that it was "
                f"trained on, and {molecule.name!r} is new. Train globe_moon to transfer."
            )
        places.append(matches[0])
    return places


class Model:
    """The newest weights of a run. `molecules` are those that it was trained on."""

    def __init__(self, folder: Path) -> None:
        self._manifest, checkpoint = read_run(folder)
        self.molecules = list(self._manifest.molecules)
        self._mean_fields = MeanFieldFolder(folder)
        self._dtype = np.dtype(self._manifest.settings.precision)
        self._params = {k: v.astype(self._dtype) for k, v in checkpoint.section("params").items()}
        network = trained_network(self._manifest)
        self._generate = jax.jit(lambda params, system: network.generate(Scope(params), system))
        options = compiler_options()
        self._log_psi = jax.jit(functools.partial(_log_psi, network), compiler_options=options)
        energy = functools.partial(_local_energy, network)
        self._energy = jax.jit(energy, static_argnums=0, compiler_options=options)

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
        [molecule] = under_hamiltonian(system_settings, [relabelled(molecule, state=state)])
        [index] = places_in_training(self._manifest, [molecule])
        structure = self._manifest.structure(molecule)
        stored = trained_mean_fields(self._manifest, self._mean_fields, [structure])
        solve_mean_fields([structure], stored, alone=True)
        system = make_system(structure, index=index, dtype=self._dtype)
        with devices.precision(self._dtype):
            args = jax.device_put((self._params, self._generate(self._params, system), system))
        log_psi = functools.partial(self._log_psi, *args)
        quadrature = self._manifest.settings.system.pp.suited_to([molecule])
        energy = functools.partial(
            self._energy, quadrature if molecule.pseudopotentials else None, *args
        )
        return WaveFunction(structure, log_psi, energy, self._dtype)


def _log_psi(
    network: TrainableAnsatz, params: Params, generated: Params, system: System, walkers: Array
) -> tuple[Array, Array]:
    log_psi = functools.partial(network.log_psi, Scope(params), generated, system)
    with cpu_kernels():
        return chunked_map(log_psi, choose_chunks(system.shape, network.width).forward, walkers)


def _local_energy(
    network: TrainableAnsatz,
    quadrature: QuadratureSettings | None,
    params: Params,
    generated: Params,
    system: System,
    walkers: Array,
    keys: Array,
) -> Array:
    log_psi = functools.partial(network.log_psi, Scope(params), generated, system)
    method = usable_laplacian(network)
    chunks = choose_chunks(system.shape, network.width)
    total = chunked_map(
        lambda x: local_energy(Builtin(), log_psi, system, x, method), chunks.laplacian, walkers
    )
    if quadrature:
        pairs = network.pair_sums(Scope(params), system)
        total += pseudopotential_energies(
            log_psi, system, walkers, quadrature, keys, chunks.forward, pairs
        )
    return total


class WaveFunction:
    """Takes positions (..., N, 3) in bohr, in the molecule's own axes, up electrons first."""

    def __init__(
        self,
        structure: Structure,
        log_psi: Callable[..., Any],
        energy: Callable[..., Any],
        dtype: Any,
    ) -> None:
        self.molecule = structure.molecule
        self._structure, self._log_psi, self._energy, self._dtype = (
            structure,
            log_psi,
            energy,
            dtype,
        )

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
