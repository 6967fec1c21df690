"""Saves one update from fixed weights and walkers, on whatever devices the process has."""

import functools
import json
import sys

import jax
import numpy as np

from globe_ferminet.mean_field.localised.hartree_fock import solve_hartree_fock
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.pretraining.fit import Pretrainer
from globe_ferminet.runs.prepare import make_programs
from globe_ferminet.runs.runtime import choose_seed
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.settings.keys import ObservableSettings, Settings, with_values
from globe_ferminet.training.step import Stepper
from tests.helpers import H2, LIH, TINY_RUN, trial_for


def flat(params):
    return np.concatenate([np.ravel(np.asarray(params[name])) for name in sorted(params)])


if __name__ == "__main__":
    values = {"precision": "float64", "batch_size": 16, "network.moon.width": 36}
    values["optim.spring.balance"] = True  # it adds its own sums over devices to plain SPRING's
    settings = with_values(Settings(), TINY_RUN | values | json.loads(sys.argv[2]))
    network, structures, *_ = trial = trial_for(settings, [H2, LIH])
    rng = np.random.default_rng(0)
    programs = make_programs(trial, settings, Builtin())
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
