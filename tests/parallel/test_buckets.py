import itertools
import types

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globe_ferminet.chemistry.geometries import hydrogen_chain
from globe_ferminet.laplacian.hints import compiler_options
from globe_ferminet.networks.system import Shape
from globe_ferminet.parallel.buckets import MAX_WASTE, make_plan, work
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.parallel.devices import Devices, Program
from globe_ferminet.parallel.lanes import Lanes
from globe_ferminet.runs.prepare import make_programs
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.training.step import Stepper
from tests.helpers import TINY_RUN, trial_for

shapes = st.lists(
    st.builds(Shape, st.integers(1, 20), st.integers(1, 12), *[st.integers(0, 3)] * 2),
    min_size=1,
    max_size=40,
)


@given(shapes=shapes, per_step=st.integers(1, 40), devices=st.integers(1, 4))
def test_every_molecule_gets_a_turn_in_a_shape_that_holds_it(shapes, per_step, devices):
    plan = make_plan(shapes, 512, per_step, devices)
    batches = [plan.minibatch(step) for step in range(plan.rounds)]
    assert {index for batch in batches for index in batch} == set(range(len(shapes)))
    assert all(len(set(batch)) == len(batch) == min(per_step, len(shapes)) for batch in batches)
    assert all(np.all(np.array(b.shape) >= shapes[i]) for b in plan.buckets for i in b.members)
    assert plan.walkers % devices == 0 and plan.walkers * plan.molecules_per_step <= 512
    if per_step >= len(shapes):
        assert sum(work(b.shape) * len(b.members) for b in plan.buckets) <= MAX_WASTE * sum(
            map(work, shapes)
        )


@given(shapes=shapes, per_step=st.integers(3, 40), states=st.integers(2, 3))
def test_a_molecules_states_share_every_step_and_keep_their_order(shapes, per_step, states):
    plan = make_plan([shape for shape in shapes for _ in range(states)], 512, per_step, 1, states)
    rows = np.reshape([*map(plan.minibatch, range(plan.rounds))], (-1, states))
    assert (rows - rows[:, :1] == range(states)).all()
    assert set(rows[:, 0]) == set(range(0, states * len(shapes), states))
    assert plan.molecules_per_step <= per_step and plan.walkers * plan.molecules_per_step <= 512


@pytest.mark.parametrize("limit", [0, 1, 3, 7, 100])
def test_chunks_change_no_value(limit):
    x = np.arange(14.0).reshape(7, 2)
    np.testing.assert_array_equal(chunked_map(lambda row: row[::-1] * 2, limit, x), x[:, ::-1] * 2)


@pytest.fixture(scope="module")
def stepped():
    """A round of training steps, with its compilations."""
    molecules = [
        hydrogen_chain(atoms, gap) for atoms in (2, 3, 4, 6) for gap in np.linspace(1.5, 2.5, 6)
    ]
    settings = with_values(Settings(), TINY_RUN | {"molecules_per_step": 4, "batch_size": 16})
    network, *_ = trial = trial_for(settings, molecules)
    programs = make_programs(trial, settings, Builtin())
    stepper, chains, rng = (
        Stepper(network, programs, settings.optim),
        programs.new_chains(0),
        np.random.default_rng(0),
    )
    params = network.init(rng, programs.plan.shape)
    params, state = programs.hardware.put((params, stepper.init(params)))
    before = chains.walkers.copy()
    for one_thread in (False, True):  # a process tries each option once, on an empty program
        compiler_options(one_thread)
    compiled = []

    def count(event, _seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        for step in range(programs.plan.rounds):
            params, state, report = stepper.step(params, state, chains, step, rng)
            assert report.updated
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    return types.SimpleNamespace(**locals())


def test_compilations_follow_the_buckets_and_not_the_molecules(stepped):
    plan = stepped.programs.plan
    assert len(plan.buckets) == 2 and plan.rounds >= 6
    assert len(stepped.compiled) == 2 + 3 * len(plan.buckets)
    assert (stepped.chains.walkers != stepped.before).any(axis=(1, 2, 3, 4)).all()


def test_a_step_moves_no_walkers_between_host_and_device_and_waits_once(stepped, monkeypatch):
    """On a CPU, JAX's own transfer guard sees nothing. Every way across is watched instead."""
    stepper, chains, rng, crossed, waits = stepped.stepper, stepped.chains, stepped.rng, [], []
    params, state, _ = stepper.step(stepped.params, stepped.state, chains, 0, rng)

    def watch(owner, name, log=crossed):
        function = getattr(owner, name)

        def watched(*args, **kwargs):
            log.append([x for x in jax.tree.leaves(args) if isinstance(x, kind)])
            return function(*args, **kwargs)

        kind = np.ndarray if owner in (Program, Devices) else jax.Array
        monkeypatch.setattr(owner, name, watched)

    for owner, name in [(Program, "__call__"), (Devices, "put"), (Lanes, "join"), (np, "asarray")]:
        watch(owner, name)
    watch(jax, "device_get", waits)

    def walkers_crossed():
        arrays = itertools.chain(*crossed, *waits)
        return any(x.ndim == 5 and x.shape[2::2] == (2, 3) for x in arrays)

    for step in (1, 2):
        params, state, _ = stepper.step(params, state, chains, step, rng)
    assert len(waits) == 2 and not walkers_crossed()
    assert np.isfinite(chains.walkers).all() and walkers_crossed()  # as for a checkpoint


@pytest.mark.parametrize("lanes", [Lanes(1, 5), Lanes(2, 7), Lanes(3, 12)])
def test_joining_lanes_undoes_splitting(lanes):
    array = np.random.default_rng(0).normal(size=(2, lanes.walkers, 3))
    np.testing.assert_array_equal(lanes.join(lanes.split(array)), array)
