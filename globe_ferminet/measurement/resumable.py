"""Measures at frozen parameters, and can stop and resume."""

import dataclasses
import functools
import logging
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.console import Progress
from globe_ferminet.measurement import spacing
from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.measurement.forecast import seconds_to_reach
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.survey import Survey
from globe_ferminet.measurement.unfinished import Unfinished
from globe_ferminet.moments import moments
from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel.deadlines import Deadline, agreed_seconds, now
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.sampling.chains import Chains, Stream, random_stream
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.equilibration import UNSETTLED, burn_in
from globe_ferminet.sampling.moves import FEWEST_MOVES
from globe_ferminet.sampling.strays import restart_strays, restart_warnings
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.keys import ERROR_UNITS, EvaluateSettings
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.text import duration

_log = logging.getLogger(__name__)
_TRIAL_SHARE, _FEWEST_STEPS = 0.04, 20
_WORTH_A_TRIAL = 10 * spacing.TRIAL_STEPS


class Sampling(Survey):
    """One measurement of a set of molecules. It plans its own steps."""

    def __init__(
        self,
        programs: WalkerPrograms,
        params: Params,
        chains: Chains,
        observer: Observer,
        seed: int,
    ) -> None:
        super().__init__(programs, observer, chains)
        self.params, self.seed = params, seed
        self._rngs = [random_stream(seed, kind) for kind in (Stream.EVALUATION, Stream.OBSERVABLES)]
        self._longest_turn = 0  # steps; 0 sets no limit
        self._durations: deque[float] = deque(maxlen=_FEWEST_STEPS)  # of the last steps
        self._asked: dict[str, Any] = {}  # the steps and the errors to reach
        self._unsettled: list[int] = []  # molecules
        self._restarted = [0] * len(programs.structures)  # strays of each molecule

    def measure(
        self,
        settings: EvaluateSettings,
        deadline: Deadline | None = None,
        unfinished: Unfinished | None = None,
        interrupts: Interrupts | None = None,
    ) -> None:
        """A deadline sets the steps. With `unfinished` and `interrupts`, it can stop and resume."""
        check: Callable[..., None] = lambda *_: None  # noqa: E731
        if unfinished and interrupts:
            check = functools.partial(unfinished.check, interrupts)
        self.observer.prepare(Ensemble(self.programs, self.params, self.chains))
        self._asked = dataclasses.asdict(settings)
        if unfinished and unfinished.stored:
            self._resume(unfinished.stored)
            if not unfinished.is_asked_alike(self._asked):
                self._longest_turn = 0
                for sample in self.samples:
                    sample.plan_steps(settings.steps)
        else:
            self._start(settings, deadline, check)
        while True:
            self._sample(check)
            misses = [self._worst_miss(m, settings.targets) for m in range(len(self.samples))]
            excess, name = max(misses)
            if unfinished:
                unfinished.save(self._snapshot)  # a refusal or a failed write then loses no sample
            if not excess > 1:
                return
            wanted, unit = settings.targets[name], ERROR_UNITS[name]
            further = seconds_to_reach(wanted, excess * wanted, self._seconds(), unit)
            _log.info(
                "The largest error is %.2g %s. About %s more.",
                *(excess * wanted, unit, duration(further)),
            )
            for sample, (own, _) in zip(self.samples, misses, strict=True):
                sample.plan_for(own)

    def warnings(self, molecule: int) -> list[str]:
        """What went wrong before the first sample."""
        restarts = restart_warnings(self._restarted[molecule], self.programs.plan.walkers)
        return restarts + [UNSETTLED] * (molecule in self._unsettled)

    def _worst_miss(self, molecule: int, targets: dict[str, float]) -> tuple[float, str]:
        """The largest ratio of an error bar to its target, and that error's name."""
        if not targets:
            return 0.0, ""
        errors = {"error": self.samples[molecule].estimate().error}
        errors |= self.observer.result(molecule) if targets.keys() - errors.keys() else {}
        return max((float(np.max(errors[name])) / targets[name], name) for name in targets)

    def _start(
        self, settings: EvaluateSettings, deadline: Deadline | None, check: Callable[[], None]
    ) -> None:
        programs, plan = self.programs, self.programs.plan
        self._restarted = self.strays()
        restart_strays(programs.structures, self.chains)  # those of earlier parameters
        rng = random_stream(self.seed, Stream.SETTLING)
        self._unsettled = burn_in(programs, self.params, self.chains, rng, check)
        steps = self._steps_within(deadline) if deadline else settings.steps
        if settings.targets or steps >= _WORTH_A_TRIAL:
            self._space_measurements(fixed_steps=not (deadline or settings.targets))
            steps = self._steps_within(deadline) if deadline else steps
        # Turns may repeat molecules. No number of steps was asked of a timed run, so it keeps all.
        turns = Counter(m for turn in range(plan.rounds) for m in plan.minibatch(turn))
        self.samples = [
            Accumulator(steps * (turns[m] if deadline else 1), plan.walkers)
            for m in range(len(programs.structures))
        ]
        self._longest_turn = steps if deadline else 0

    def _space_measurements(self, fixed_steps: bool) -> None:
        """Chooses the moves between measurements. Fixed steps keep `mcmc.steps`, or take fewer."""
        programs, plan, mcmc = self.programs, self.programs.plan, self.programs.settings.mcmc
        choices = [
            range(FEWEST_MOVES, n + 1) if fixed_steps else range((n + 1) // 2, 3 * n + 1)
            for n in programs.moves
        ]
        if (fixed_steps and mcmc.steps) or all(len(choice) == 1 for choice in choices):
            return
        ensemble = Ensemble(programs, self.params, self.chains)
        trial = np.array([ensemble.energies(self._rngs[0]) for _ in range(spacing.TRIAL_STEPS)])
        for k, bucket in enumerate(programs.buckets):
            cost = spacing.measurement_cost(plan.buckets[k].shape, bucket.energy.quadrature)
            time, moves = spacing.correlation_time(trial[:, plan.rows[k]]), programs.moves[k]
            programs.moves[k] = spacing.best_moves(choices[k], moves, time, mcmc.blocks, cost)

    def _steps_within(self, deadline: Deadline) -> int:
        """The steps that fit before the deadline, from timing a few."""
        trial = Ensemble(self.programs, self.params, self.chains), self._rngs[0]
        self.observer.step(*trial)  # it may still be compiling
        before, count, spent = deadline.seconds_left(), 0, 0.0
        while not spent or (spent <= _TRIAL_SHARE * before and count < _FEWEST_STEPS):
            self.observer.step(*trial)
            count, spent = count + 1, before - deadline.seconds_left()
        return max(int((before - spent) * count / spent / self.programs.plan.rounds), _FEWEST_STEPS)

    def _seconds(self) -> float:
        """What the samples so far have cost at the present pace, the same in every process."""
        steps = sum(len(s.steps) for s in self.samples) / self.programs.plan.molecules_per_step
        return agreed_seconds(now() - steps * float(np.median(self._durations)))

    def _steps_left(self, turn: int) -> int:
        return self._most_of(turn, lambda sample: sample.steps_left)

    def _most_of(self, turn: int, steps: Callable[[Accumulator], int]) -> int:
        most = max(steps(self.samples[m]) for m in self.programs.plan.minibatch(turn))
        return min(most, self._longest_turn or most)

    def _sample(self, check: Callable[..., None]) -> None:
        """Samples until every molecule has its planned steps."""
        programs, turns = self.programs, range(self.programs.plan.rounds)
        names = [readable_name(structure.molecule) for structure in programs.structures]
        while left := sum(map(self._steps_left, turns)):
            total = sum(self._most_of(turn, lambda sample: sample.planned) for turn in turns)
            earlier = [sample.steps for sample in self.samples]
            with Progress("evaluation", total, total - left, names, earlier) as progress:
                for turn in turns:
                    steps = self.steps(self.params, turn, *self._rngs)
                    for _ in range(self._steps_left(turn)):
                        check(self._snapshot)
                        began = now()
                        molecules, energies = next(steps)
                        progress.record(molecules, moments(energies))
                        progress.advance()
                        self._durations.append(now() - began)
        self.refuse_failures()

    def _snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        record = {
            "seed": self.seed,
            "rngs": [rng.bit_generator.state for rng in self._rngs],
            "moves": [*map(int, self.programs.moves)],
            "longest_turn": self._longest_turn,
            "durations": list(self._durations),
            "asked": self._asked,
            "first_steps": [self._asked["steps"]],
            "unsettled": self._unsettled,
            "restarted": self._restarted,
        }
        return record, self.to_store() | {"chains": self.chains.to_store()}

    def _resume(self, stored: Checkpoint) -> None:
        record, arrays = stored.record, stored.tree()
        self.seed, self._longest_turn = record["seed"], record["longest_turn"]
        self.programs.moves, self.chains = record["moves"], Chains(**arrays["chains"])
        self._durations.extend(record["durations"])
        self._unsettled, self._restarted = record["unsettled"], record["restarted"]
        for rng, state in zip(self._rngs, record["rngs"], strict=True):
            rng.bit_generator.state = state
        self.restore(arrays)
        _log.info("Resuming the evaluation after %d steps.", len(self.samples[0].steps))
