"""Saves one update from fixed parameters and walkers, on whatever devices the process has.

Any further arguments are a command that runs first, and whose programs the update then reuses.
"""

import functools
import gc
import json
import sys

import jax
import numpy as np

from globe_ferminet import cli
from globe_ferminet.mean_field.localised.hartree_fock import solve_hartree_fock
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.pretraining.fit import Pretrainer
from globe_ferminet.runs.prepare import make_programs
from globe_ferminet.runs.runtime import choose_seed
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.settings.keys import ObservableSettings, Settings
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.training.step import Stepper
from tests.helpers import H2, LIH, TINY_RUN, request_for, trial_for

CONFIG = "joint.py:quick"
MOLECULES = [H2, LIH]
VALUES = TINY_RUN | {"precision": "float64", "batch_size": 64, "network.moon.width": 36}
VALUES |= {"mcmc.blocks": 1, "mcmc.local_scaling": 0.0}  # the plainest move compiles soonest
VALUES["pretrain.batch_size"] = 0  # the update gives pretraining the walkers of training
VALUES["optim.spring.balance"] = True  # it adds its own sums over devices to plain SPRING's


def flat(params):
    return np.concatenate([np.ravel(np.asarray(params[name])) for name in sorted(params)])


if __name__ == "__main__":
    gc.set_threshold(100_000)
    if words := sys.argv[3:]:
        cli.main(words)
    settings = resolve(request_for(VALUES | json.loads(sys.argv[2]), CONFIG), MOLECULES).settings
    network, structures, *_ = trial = trial_for(settings, MOLECULES)
    rng = np.random.default_rng(0)
    programs = make_programs(trial, settings, default_backend())
    stepper, pretrainer = (
        Stepper(network, programs, settings.optim),
        Pretrainer(network, programs, settings.pretrain),
    )
    start, chains = network.init(rng, programs.plan.shape, float), programs.new_chains(0)
    params, state = programs.hardware.put(
        (start, {name: 0.01 * value for name, value in start.items()})
    )
    ensemble, backward = (
        Ensemble(programs, params, chains),
        functools.partial(stepper.backward, params),
    )
    visits = ensemble.visit(rng, move=False, further=backward)
    energies = np.concatenate(ensemble.joined_energies(visits))
    observer = Observer(programs, ObservableSettings(s2=True))
    spin = [one["s2"] for one in observer.sample(ensemble, rng)]
    params, _, _ = stepper.update(ensemble, state, visits, 0.1)
    solutions = [*map(solve_hartree_fock, structures)]
    for solution in solutions:  # as if the second host's SCF had found the other signs
        solution.coefficients[:] *= (-1) ** jax.process_index()
    targets, rng = pretrainer.tabulate(solutions), np.random.default_rng(1)
    pretrained, _, _ = pretrainer.step(
        *programs.hardware.put((start, pretrainer.init())), chains, targets, 0, rng
    )
    chains.walkers[:] = chains.walkers[:, :1]
    chains.width[:] = 0.02
    Ensemble(programs, params, chains).move(rng)
    np.savez(
        sys.argv[1],
        devices=programs.hardware.mesh.size,
        gpus=jax.config.read("jax_cuda_visible_devices"),
        seed=choose_seed(Settings()),
        energies=energies,
        spin=spin,
        change=flat(params) - flat(start),
        pretrained=flat(pretrained),
        moved=chains.walkers,
    )
