"""Equilibrates walkers and measures energies at frozen weights."""

from collections.abc import Callable

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.errors import RunError
from globe_ferminet.networks.scope import Params
from globe_ferminet.reports.console import Progress
from globe_ferminet.vmc.chains import Chains, Stream, random_stream
from globe_ferminet.vmc.statistics import Accumulator, moments
from globe_ferminet.vmc.walker_programs import WalkerPrograms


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
    steps: int,
    seed: int,
    check: Callable[[], None],
) -> list[Accumulator]:
    burn_in(programs, params, chains, random_stream(seed, Stream.SETTLING), check)
    rng = random_stream(seed, Stream.EVALUATION)
    names = [readable_name(structure.molecule) for structure in programs.structures]
    samples = [Accumulator(steps, programs.plan.walkers) for _ in names]
    with Progress("evaluation", programs.plan.rounds * steps, names=names) as progress:
        for turn in range(programs.plan.rounds):
            batch = programs.batch(turn)
            generated = programs.generate(params, batch)
            for _ in range(steps):
                check()
                programs.move(params, generated, batch, chains, rng)
                energies = programs.energies(params, generated, batch, chains, rng)
                for molecule, row in zip(batch.molecules, energies, strict=True):
                    if len(samples[molecule].steps) < steps:  # the last turn may repeat molecules
                        samples[molecule].add(row)
                progress.record(batch.molecules, moments(energies))
                progress.advance()
    for name, sample in zip(names, samples, strict=True):
        if sum(stats.dropped for stats in sample.steps) > steps * (programs.plan.walkers - 1) / 2:
            raise RunError(
                f"Most local energies of {name!r} are not finite, so it has no energy. Train on it "
                "or on similar molecules, or try precision=float64."
            )
    return samples
