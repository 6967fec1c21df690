"""How long work will take, and the refusal of an error bar that is out of reach."""

import copy
from typing import Any

import jax
import numpy as np

from globe_ferminet.errors import InputError
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables.observer import Observer
from globe_ferminet.reports.console import duration
from globe_ferminet.runs.clock import now
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.step import Stepper

_TRIAL_STEPS = 4
_LONGEST = 24 * 3600.0  # seconds of sampling towards an error bar
# No step is faster, and no trained local energy but an exact one is steadier.
_FASTEST_STEP, _LEAST_SPREAD = 1e-4, 1e-3


def time_steps(
    stepper: Stepper, observer: Observer, params: Params, state: Any, chains: Chains
) -> tuple[float, float]:
    """The seconds of a step of training and of one of evaluation, tried on copies."""
    programs, rng = stepper.programs, np.random.default_rng(0)
    params, state = programs.hardware.put(jax.device_get((params, state)))
    chains, batch = Chains(**copy.deepcopy(chains.to_store())), programs.batch(0)
    seconds = []
    for _ in range(_TRIAL_STEPS):
        began = now()
        params, state, _ = stepper.step(params, state, chains, 0, rng)
        trained = now()
        observer.step(params, programs.generate(params, batch), batch, chains, rng)
        seconds.append((trained - began, now() - trained))
    training, measuring = np.median(seconds[1:], axis=0)  # the first waits for the compiler
    return float(training), float(measuring)


def refuse_hopeless_error(error: float, walkers: int, spread: float | None = None) -> None:
    """Before any work: refuses an energy's error bar that no machine's speed would reach."""
    if error:
        one_step = (spread or _LEAST_SPREAD) / walkers**0.5
        if one_step * (_FASTEST_STEP / _LONGEST) ** 0.5 > error:
            raise InputError(
                f"An error of {error:g} hartree is out of reach: it needs over "
                f"{one_step / error * one_step / error:.0e} steps. Ask for a larger one, such as "
                "0.0001, which is 0.06 kcal/mol."
            )


def seconds_to_reach(wanted: float, reached: float, seconds: float, unit: str) -> float:
    """How much longer sampling must go on, after `seconds` gave the error bar `reached`.

    Refuses more than a day.
    """
    further = seconds * (reached / wanted * reached / wanted - 1)
    if further > _LONGEST:
        in_a_day = reached * (seconds / _LONGEST) ** 0.5
        raise InputError(
            f"An error of {wanted:g} {unit} is out of reach: it is {reached:.2g} after "
            f"{duration(seconds)}, and would need {duration(further)}. A day would give "
            f"{in_a_day:.2g}. Ask for a larger error, or for a number of steps."
        )
    return further
