"""Measures the spreads by which results of `pretrained:first-row` are judged, and stores them.

A model that `ship` exports brings those of its training. This serves weights that came without.
"""

import collections

import numpy as np

import globe_ferminet as gf
from globe_ferminet.observables.observer import Observer
from globe_ferminet.runs.assembly import fresh_chains, make_programs
from globe_ferminet.runs.evaluation import frozen_params, open_frozen
from globe_ferminet.runs.frozen_sampling import Sampling
from globe_ferminet.runs.model import trained_network
from globe_ferminet.storage.checkpoints import save_checkpoint
from globe_ferminet.storage.folder import CHECKPOINTS
from globe_ferminet.storage.shipped import MODELS
from globe_ferminet.vmc.backend import Builtin

GEOMETRIES, STEPS = 3, 20  # the first of each species; with the training's 32 walkers each
SAMPLING = {"batch_size": 512, "mcmc.burn_in": 25, "evaluate.steps": STEPS}

if __name__ == "__main__":
    gf.tune_process()
    manifest, checkpoint = open_frozen(MODELS / "first-row", SAMPLING)
    by_species = collections.defaultdict(list)
    for index, m in enumerate(manifest.molecules):
        by_species[m.formula, m.charge, m.spin].append(index)
    chosen = [index for members in by_species.values() for index in members[:GEOMETRIES]]
    structures = [manifest.structure(manifest.molecules[index]) for index in chosen]
    programs = make_programs(trained_network(manifest), structures, manifest.settings, Builtin())
    observer = Observer(programs, manifest.settings.observables)
    params = frozen_params(programs, checkpoint)
    sampling = Sampling(programs, params, fresh_chains(programs, 1), observer, seed=1)
    sampling.measure(manifest.settings.evaluate)

    sums, weights = np.zeros((2, len(manifest.molecules)))
    sums[chosen], weights[chosen] = [STEPS * one.spread for one in sampling.samples], STEPS
    for index in chosen:
        print(f"{manifest.molecules[index].name}: {sums[index] / STEPS:.3f} Ha")
    folder = MODELS / "first-row" / CHECKPOINTS
    [earlier] = folder.glob("*.npz")
    spreads = {"spread_sum": sums, "spread_weight": weights}
    state = {"params": checkpoint.section("params"), "chains": spreads}
    save_checkpoint(folder, checkpoint.record, state)
    earlier.unlink()
