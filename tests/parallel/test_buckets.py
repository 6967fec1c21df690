import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globe_ferminet.chemistry.geometries import hydrogen_chain
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.networks.system import Shape
from globe_ferminet.parallel.buckets import MAX_WASTE, make_plan, work
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.runs.assembly import fresh_chains, make_programs
from globe_ferminet.runs.model import network_for
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.vmc.backend import Builtin
from globe_ferminet.vmc.step import Stepper
from tests.helpers import TINY_RUN

shapes = st.lists(st.builds(Shape, st.integers(1, 20), st.integers(1, 12)), min_size=1, max_size=40)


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


@pytest.mark.parametrize("limit", [0, 1, 3, 7, 100])
def test_chunks_change_no_value(limit):
    x = np.arange(14.0).reshape(7, 2)
    np.testing.assert_array_equal(chunked_map(lambda row: row[::-1] * 2, limit, x), x[:, ::-1] * 2)


def test_compilations_follow_the_buckets_and_not_the_molecules():
    molecules = [
        hydrogen_chain(atoms, gap) for atoms in (2, 3, 4, 6) for gap in np.linspace(1.5, 2.5, 6)
    ]
    structures = [make_structure(molecule) for molecule in molecules]
    settings = with_values(Settings(), TINY_RUN | {"molecules_per_step": 4, "batch_size": 16})
    network = network_for(settings, structures)
    programs = make_programs(network, structures, settings, Builtin())
    stepper, chains, rng = (
        Stepper(network, programs, settings.optim),
        fresh_chains(programs, 0),
        np.random.default_rng(0),
    )
    params = network.init(rng, programs.plan.shape)
    params, state = programs.hardware.put((params, stepper.init(params)))
    before = chains.walkers.copy()
    compiled = []

    def count(event, _seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        for step in range(programs.plan.rounds):
            params, state, report = stepper.step(params, state, chains, step, rng)
            assert report.updated and len(compiled) == 2 + 2 * len(programs.plan.buckets)
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert len(programs.plan.buckets) == 2 and programs.plan.rounds >= 6
    assert (chains.walkers != before).any(axis=(1, 2, 3, 4)).all()
