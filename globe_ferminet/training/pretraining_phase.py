"""The pretraining phase of a run: Hartree-Fock targets, their walkers, and the fit's state."""

import math
from collections.abc import Callable
from typing import Any

from globe_ferminet.errors import RunError
from globe_ferminet.mean_field.localised import valence
from globe_ferminet.mean_field.localised.alignment import aligned
from globe_ferminet.mean_field.localised.hartree_fock import HartreeFock
from globe_ferminet.networks.ansatz import PretrainableAnsatz, TrainableAnsatz
from globe_ferminet.networks.scope import Params
from globe_ferminet.pretraining.fit import Pretrainer
from globe_ferminet.pretraining.gaussians import Orbitals
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.training.divergence import PATIENCE

_BURN_IN = 100


class Pretraining:
    def __init__(
        self,
        network: TrainableAnsatz,
        programs: WalkerPrograms,
        settings: Settings,
        seed: int,
        resumed: Checkpoint | None,
    ) -> None:
        assert isinstance(network, PretrainableAnsatz)  # others have no steps of pretraining
        self._pretrainer = pretrainer = Pretrainer(network, programs, settings.pretrain)
        self._bases = settings.pretrain.basis, settings.system.pp.basis
        self._seed, self._failures = seed, 0
        self._targets: Orbitals = []
        state, self.chains = pretrainer.init(), programs.new_chains(seed, pretrainer.walkers)
        self._settled = bool(resumed and resumed.section("pretraining"))
        if resumed and self._settled:
            state = resumed.restore("pretraining/optimiser", state)
            self.chains = programs.restored_chains(resumed.section("pretraining/chains"))
            self.chains.resize(pretrainer.walkers)
        self._state = programs.hardware.put(state)

    def to_store(self) -> dict[str, Any]:
        return {"optimiser": self._state, "chains": self.chains.to_store()}

    def prepare(self, params: Params, check: Callable[[], None]) -> list[HartreeFock]:
        """Solves Hartree-Fock, and starts to compile. `check` may raise to stop."""
        solutions = []
        for structure in self._pretrainer.programs.structures:
            check()
            solutions.append(valence.solve_targets(structure, *self._bases))
        self._targets = self._pretrainer.tabulate(aligned(solutions))
        self._pretrainer.prepare(params, self._state, self.chains, self._targets)
        return solutions

    def settle(self, check: Callable[[], None]) -> None:
        """Equilibrates new walkers on the targets."""
        rng = random_stream(self._seed, Stream.PRETRAINING)
        for step in range(0 if self._settled else _BURN_IN * self._pretrainer.programs.plan.rounds):
            check()
            self._pretrainer.move(self._targets, step, self.chains, rng)

    def step(
        self, params: Params, step: int, time_left: float | None = None
    ) -> tuple[Params, float]:
        """The parameters after one step of the fit, and its loss. `params` is donated to JAX."""
        rng = random_stream(self._seed, Stream.PRETRAINING, step + 1)
        params, self._state, loss = self._pretrainer.step(
            params, self._state, self.chains, self._targets, step, rng, time_left
        )
        self._failures = 0 if math.isfinite(loss) else self._failures + 1
        if self._failures >= PATIENCE:
            raise RunError(
                f"Pretraining diverged at step {step}. "
                "Lower pretrain.lr.rate, and use a new folder."
            )
        return params, loss
