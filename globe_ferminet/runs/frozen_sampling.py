"""Equilibrates walkers and measures at frozen weights."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.errors import RunError
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables.observer import Observer
from globe_ferminet.reports.console import Progress
from globe_ferminet.runs.budget import Phase
from globe_ferminet.settings.keys import EvaluateSettings
from globe_ferminet.vmc import spacing
from globe_ferminet.vmc.chains import Chains, Stream, random_stream
from globe_ferminet.vmc.sampling import FEWEST_MOVES
from globe_ferminet.vmc.statistics import Accumulator, moments
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_TRIAL_SHARE, _FEWEST_STEPS = 0.04, 20
_WORTH_A_TRIAL = 10 * spacing.TRIAL_STEPS


def burn_in(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> None:
    """`check` runs between steps, and may raise to stop."""
    steps = programs.settings.mcmc.burn_in
    with Progress("burn-in", programs.plan.rounds * steps) as progress:
        for turn in range(programs.plan.rounds):
            batch = programs.batch(turn)
            generated = programs.generate(params, batch)
            for _ in range(steps):
                check()
                accepted = programs.move(params, generated, batch, chains, rng)
                chains.adapt_widths(batch.molecules, accepted, frequency=1)
                progress.advance()


def measure(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    settings: EvaluateSettings,
    seed: int,
    check: Callable[[], None],
    observer: Observer,
    phase: Phase | None = None,
) -> list[Accumulator]:
    """The energies; `observer` collects the rest. With `phase`, its time sets the steps."""
    observer.prepare(params, chains)
    burn_in(programs, params, chains, random_stream(seed, Stream.SETTLING), check)
    rng, plan = random_stream(seed, Stream.EVALUATION), programs.plan
    names = [readable_name(structure.molecule) for structure in programs.structures]
    args = programs, params, chains, rng
    observing = random_stream(seed, Stream.OBSERVABLES)
    steps = _steps_within(phase, observer, *args) if phase else settings.steps
    if settings.error or steps >= _WORTH_A_TRIAL:
        _space_measurements(*args, fixed_steps=not (phase or settings.error))
        steps = _steps_within(phase, observer, *args) if phase else steps
    # Turns may repeat molecules. No number of steps was asked of a timed run, so it keeps them all.
    turns = Counter(m for turn in range(plan.rounds) for m in plan.minibatch(turn))
    samples = [
        Accumulator(steps * (turns[m] if phase else 1), plan.walkers) for m in range(len(names))
    ]

    def steps_left(turn: int) -> int:
        most = max(samples[m].planned - len(samples[m].steps) for m in plan.minibatch(turn))
        return min(most, steps) if phase else most

    while total := sum(map(steps_left, range(plan.rounds))):
        with Progress("evaluation", total, names=names) as progress:
            for turn in range(plan.rounds):
                batch = programs.batch(turn)
                generated = programs.generate(params, batch)
                for _ in range(steps_left(turn)):
                    check()
                    energies = programs.energies(params, generated, batch, chains, rng, move=True)
                    observed = observer.sample(params, generated, batch, chains, observing)
                    for molecule, row, more in zip(
                        batch.molecules, energies, observed, strict=True
                    ):
                        sample = samples[molecule]
                        if len(sample.steps) < sample.planned:
                            sample.add(row)
                            observer.add(molecule, more)
                    progress.record(batch.molecules, moments(energies))
                    progress.advance()
        refuse_failures(names, samples, plan.walkers)
        for sample in samples if settings.error else ():
            sample.plan_for(settings.error)
    return samples


def _space_measurements(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    rng: np.random.Generator,
    fixed_steps: bool,
) -> None:
    """A fixed number of steps never gets more moves, nor others than a config has asked for."""
    mcmc = programs.settings.mcmc
    choices = [
        range(FEWEST_MOVES, now + 1) if fixed_steps else range((now + 1) // 2, 3 * now + 1)
        for now in programs.moves
    ]
    if (fixed_steps and mcmc.steps) or all(len(choice) == 1 for choice in choices):
        return
    batch, plan = programs.batch(0), programs.plan
    generated = programs.generate(params, batch)
    trial = np.array(
        [
            programs.energies(params, generated, batch, chains, rng, move=True)
            for _ in range(spacing.TRIAL_STEPS)
        ]
    )
    for k, bucket in enumerate(programs.buckets):
        cost = spacing.measurement_cost(plan.buckets[k].shape, bucket.quadrature_points)
        time = spacing.correlation_time(trial[:, plan.rows[k]])
        programs.moves[k] = spacing.best_moves(
            choices[k], programs.moves[k], time, mcmc.blocks, cost
        )


def _steps_within(
    phase: Phase,
    observer: Observer,
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    rng: np.random.Generator,
) -> int:
    """Times a few steps, whose energies are not used."""
    batch = programs.batch(0)
    visited = params, programs.generate(params, batch), batch, chains, rng
    programs.energies(*visited)  # they may still be compiling
    observer.sample(*visited)
    before, count, spent = phase.seconds_left(), 0, 0.0
    while not spent or (spent <= _TRIAL_SHARE * before and count < _FEWEST_STEPS):
        programs.energies(*visited, move=True)
        observer.sample(*visited)
        count, spent = count + 1, before - phase.seconds_left()
    return max(int((before - spent) * count / spent / programs.plan.rounds), _FEWEST_STEPS)


def refuse_failures(names: list[str], samples: list[Accumulator], walkers: int) -> None:
    for name, sample in zip(names, samples, strict=True):
        if sum(stats.dropped for stats in sample.steps) > sample.planned * (walkers - 1) / 2:
            raise RunError(
                f"Most local energies of {name!r} are not finite, so it has no energy. Train on it "
                "or on similar molecules, or try precision=float64."
            )
