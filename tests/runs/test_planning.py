"""The sizes that `standard` chooses, and the advice that a job gets before it starts."""

import pytest

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import atom, benzene, distant_pair, methane
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.runs import advice, planning
from globe_ferminet.settings.config import preset_config, update_config
from globe_ferminet.settings.keys import flat_settings
from globe_ferminet.settings.sizing import SIZED_KEYS
from tests.helpers import H2, LIH
from tests.runs.test_resuming import stored_run


def planned(molecules, values=(), preset="standard"):
    return planning.settings_for(update_config(preset_config(preset), dict(values)), molecules)


def test_larger_jobs_get_more_and_a_given_value_stays():
    small, medium, large = (planned([m]) for m in (H2, methane(), benzene()))
    assert small.network.moon.width < medium.network.moon.width < large.network.moon.width
    assert planned([methane()], {"system.use_pp": True}).optim.iterations < medium.optim.iterations
    assert planned([H2, LIH]).batch_size > small.batch_size
    assert planned([H2], {"batch_size": 10}).batch_size == 10


def test_p_projectors_get_a_finer_quadrature():
    points = [planned([atom(s)], {"system.use_pp": True}).system.pp.points for s in ("O", "Cl")]
    assert points == [4, 6]


def test_a_resumed_run_keeps_its_sizes_and_a_fine_tuned_one_its_network(tmp_path):
    sizes = dict.fromkeys(SIZED_KEYS, 12)
    run = str(stored_run(tmp_path / "run", [H2], sizes))
    assert sizes.items() <= flat_settings(planned([H2], {"log.save_path": run})).items()
    tuned = planned([H2], {"log.restore_path": run})
    assert (tuned.network.moon.width, tuned.batch_size) == (12, planned([H2]).batch_size)


@pytest.mark.parametrize(
    ("molecule", "preset", "flags"),
    [
        (LIH, "quick", None),
        (methane(), "standard", None),
        (methane(), "quick", "joint.py:standard --config.system.use_pp=True,"),
        (with_pseudopotentials(methane(), ["C"]), "quick", "joint.py:standard,"),
    ],
)
def test_quick_names_the_flags_for_what_it_cannot_do(molecule, preset, flags, caplog):
    advice.warn_if_too_small(planned([molecule], preset=preset), [H2, molecule])
    assert [flags in message for message in caplog.messages] == [True] * bool(flags)


def test_only_distant_fragments_get_a_warning(caplog):
    stretched = Molecule(["H", "H"], [[0, 0, 0], [10, 0, 0]])
    advice.warn_of_distant_fragments([make_structure(m) for m in (H2, stretched)])
    assert not caplog.messages
    advice.warn_of_distant_fragments([make_structure(m) for m in (H2, distant_pair(H2))])
    assert "has distant fragments" in caplog.text
