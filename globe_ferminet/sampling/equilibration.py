"""Moves the walkers at fixed parameters until their distribution has stopped changing."""

from collections.abc import Callable

import numpy as np

from globe_ferminet.console import Progress
from globe_ferminet.errors import Doubt
from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel.hosts import largest_over_hosts
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.drift import (
    drift_scores,
    hardly_moved,
    is_significant,
    slow_quantities,
)
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.walker_programs import WalkerPrograms

_MOST_STEPS, _MOST_GROWTH = 512, 4  # the larger of the two limits holds

UNSETTLED = Doubt(
    "the walkers were still drifting when the burn-in reached its limit, so the energy may be "
    "biased; raise mcmc.burn_in or mcmc.steps"
)


def burn_in(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> list[int]:
    """Moves the walkers and adapts their widths. Returns the molecules that did not settle.

    It takes `mcmc.burn_in` steps, and doubles their number while the second half shows drift, or
    was too short to show any. `check` runs between steps, and may raise.
    """
    least, unsettled = programs.settings.mcmc.burn_in, set[int]()
    if not least:
        return []
    with Progress("burn-in", programs.plan.rounds * least) as progress:
        for turn in range(programs.plan.rounds):
            unsettled.update(
                _settle(Ensemble(programs, params, chains, turn), rng, check, progress)
            )
    return sorted(unsettled)


def _settle(
    ensemble: Ensemble, rng: np.random.Generator, check: Callable[[], None], progress: Progress
) -> list[int]:
    """The burn-in of the molecules of one turn."""
    programs, chains, molecules = ensemble.programs, ensemble.chains, ensemble.molecules
    most = max(_MOST_STEPS, _MOST_GROWTH * (done := programs.settings.mcmc.burn_in))

    def after(steps: int) -> np.ndarray:
        for _ in range(steps):
            check()
            chains.adapt_widths(molecules, ensemble.move(rng), frequency=1)
            progress.advance()
        return np.array(
            [slow_quantities(programs.structures[m], chains.walkers[m]) for m in molecules]
        )

    before, latest = after(done // 2), after(done - done // 2)
    drifting = np.ones(len(molecules), bool)
    while True:
        scores = drift_scores(before, latest)
        # A molecule that has passed is not tested again, or chance would fail one in a large set.
        drifting &= is_significant(scores) | hardly_moved(before, latest)
        # The molecules of a set have few walkers each, but together they show a common drift.
        common = is_significant(scores.sum(axis=0) / np.sqrt(len(scores)))
        *agreed, shared = largest_over_hosts([*map(int, drifting), int(common)])
        drifting = np.array(agreed, bool)
        if not (drifting.any() or shared) or 2 * done > most:
            return np.array(molecules)[drifting].tolist()
        progress.extend(done)
        before, latest, done = latest, after(done), 2 * done
