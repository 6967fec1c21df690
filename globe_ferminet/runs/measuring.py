"""Equilibrates walkers and measures energies at frozen weights."""

from collections.abc import Callable

import numpy as np

from globe_ferminet.errors import RunError
from globe_ferminet.networks.scope import Params
from globe_ferminet.runs.console import Progress
from globe_ferminet.vmc.chains import Chains, Stream, random_stream
from globe_ferminet.vmc.engine import Engine
from globe_ferminet.vmc.statistics import Accumulator, moments


def burn_in(
    engine: Engine,
    params: Params,
    chains: Chains,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> None:
    """`check` runs between steps, and may raise to stop."""
    steps = engine.options.mcmc.burn_in
    with Progress("burn-in", engine.plan.rounds * steps) as progress:
        for turn in range(engine.plan.rounds):
            batch = engine.batch(turn)
            generated = engine.generate(params, batch)
            for _ in range(steps):
                check()
                accepted = engine.move(params, generated, batch, chains, rng)
                chains.adapt_widths(batch.molecules, accepted, frequency=1)
                progress.advance()


def measure(
    engine: Engine, params: Params, chains: Chains, steps: int, seed: int, check: Callable[[], None]
) -> list[Accumulator]:
    burn_in(engine, params, chains, random_stream(seed, Stream.SETTLING), check)
    rng = random_stream(seed, Stream.EVALUATION)
    names = [structure.molecule.name for structure in engine.structures]
    samples = [Accumulator(steps, engine.plan.walkers) for _ in names]
    with Progress("evaluation", engine.plan.rounds * steps, names=names) as progress:
        for turn in range(engine.plan.rounds):
            batch = engine.batch(turn)
            generated = engine.generate(params, batch)
            for _ in range(steps):
                check()
                engine.move(params, generated, batch, chains, rng)
                energies = engine.energies(params, generated, batch, chains)
                for molecule, row in zip(batch.molecules, energies, strict=True):
                    if len(samples[molecule].steps) < steps:  # the last turn may repeat molecules
                        samples[molecule].add(row)
                progress.record(batch.molecules, moments(energies))
                progress.advance()
    for name, sample in zip(names, samples, strict=True):
        if sum(stats.dropped for stats in sample.steps) > steps * (engine.plan.walkers - 1) / 2:
            raise RunError(
                f"Most local energies of {name!r} are not finite, so it has no energy. Train on it "
                "or on similar molecules, or try precision=float64."
            )
    return samples
