"""A job's settings: the default recipe, the layers, and which keys count as set."""

import copy

import pytest
from ml_collections import ConfigDict

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.geometries import atom, benzene, diatomic, hydrogen_chain, methane
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.configs import joint_config
from globe_ferminet.networks.globe.family import GlobeKeys
from globe_ferminet.networks.guided.settings import GuidedKeys
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.settings.config import add_missing_keys, read_request
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings, flat_settings, with_values
from globe_ferminet.settings.preset_choice import Earlier
from globe_ferminet.settings.presets import SIZED_KEYS
from globe_ferminet.settings.resolve import resolve
from tests.helpers import H2, LIH, request_for

STANDARD, LIF = "joint.py:standard", diatomic("Li", "F", 3, "LiF")


def resolved(molecules, values=(), config=None, earlier=None):
    return resolve(request_for(values, config), molecules, earlier).settings


def earlier_run(molecules, values=(), config=None, resumed=True):
    return Earlier(*resolve(request_for(values, config), molecules), resumed)


def pseudo(molecules, *args):
    system = resolved(molecules, *args).system
    return [molecule.pseudopotentials for molecule in under_hamiltonian(system, molecules)]


def test_the_recipe_replaces_cores_from_boron_on_whatever_the_molecule():
    molecules = [H2, LIH, atom("Be"), atom("B"), LIF, diatomic("Cl", "Na", 4, "salt")]
    expected = [(), (), (), ("B",), ("F",), ("Na", "Cl")]
    assert pseudo(molecules) == expected == [pseudo([molecule])[0] for molecule in molecules]


def ion(symbol, charge, spin=None):
    return Molecule([symbol], [[0, 0, 0]], charge, spin)


@pytest.mark.parametrize("bare", [ion("C", 5), ion("C", 4), ion("Na", 1), ion("B", 2, spin=3)])
def test_an_ion_without_a_valence_shell_keeps_all_electrons_or_is_refused_for_that(bare):
    settings = resolved([bare])
    assert pseudo([bare]) == [()] and settings.optim.iterations > 0
    assert settings.network.network_type == "globe_moon"  # the guided one diverges on C5+
    assert pseudo([atom(bare.formula), bare, LIF]) == [(), (), ("F",)]
    with pytest.raises(InputError, match="no valence electron, or opens a core.*use_pp=False"):
        resolved([bare], {"system.use_pp": True})


def test_one_valence_electron_is_enough_for_a_pseudopotential():
    assert pseudo([ion("C", 3), ion("Mg", 1)]) == [("C",), ("Mg",)]


def test_a_config_or_a_key_overrules_the_recipes_hamiltonian():
    salt = [LIF]
    assert pseudo(salt, {}, "joint.py") == pseudo(salt, {}, STANDARD) == [()]
    assert pseudo(salt, {"system.use_pp": False}) == [()]
    assert pseudo(salt, {"system.use_pp": True}) == [("Li", "F")]
    assert pseudo(salt, {"system.pp.symbols": "Li"}) == [("Li",)]
    assert pseudo([with_pseudopotentials(salt[0], ["Li"])]) == [("Li",)]
    with pytest.raises(InputError, match="Set system.use_pp=True"):
        resolved(salt, {"system.pp.symbols": "F"}, STANDARD)
    with pytest.raises(InputError, match="treats it with all electrons"):
        resolved([with_pseudopotentials(salt[0], ["F"])], {"system.use_pp": False})


@pytest.mark.parametrize(
    ("molecules", "preset"),
    [
        ([H2, LIH, atom("Be")], "small"),
        ([H2, hydrogen_chain(6, 1.8)], "standard"),
        ([H2, methane()], "guided"),
        ([atom("C"), methane()], "guided"),
        ([methane(), diatomic("O", "H", 1.8, "OH-", charge=-1)], "guided"),
    ],
)
def test_the_recipe_takes_its_preset_from_the_molecules(molecules, preset):
    assert resolve(request_for(), molecules).preset == preset


@pytest.mark.parametrize(
    ("molecule", "values", "network"),
    [
        (methane(), {"network.moon.width": 48, "batch_size": 64}, "guided_moon"),
        (methane(), {"network.determinants": 8}, "globe_moon"),
        (methane(), {"system.use_pp": False}, "guided_moon"),
        (H2, {"system.states": 2}, "guided_moon"),
        (H2, {"system.active_space": "2,2"}, "guided_moon"),
        (atom("Ar"), {"system.use_pp": False}, "globe_moon"),
        (methane(), {"pretrain.iterations": 0}, "globe_moon"),
        (methane(), {"network.network_type": "moon"}, "moon"),
        (H2, {"network.guided.restricted": True}, "guided_moon"),
    ],
)
def test_the_recipe_takes_a_network_that_suits_the_keys_that_are_set(molecule, values, network):
    settings = resolved([molecule], values)
    assert settings.network.network_type == network
    tuned = resolved([methane()], earlier=Earlier(settings, "", resumed=False))
    assert tuned.network == settings.network


def test_excited_states_give_a_config_the_guided_network_and_its_steps():
    joint, recipe = (resolved([H2], {"system.states": 2}, config) for config in ("joint.py", None))
    assert joint.network.network_type == "guided_moon" and joint.optim.lr == recipe.optim.lr
    assert (
        resolved([H2], {"system.states": 2, "optim.lr.rate": 0.5}, "joint.py").optim.lr.rate == 0.5
    )


def test_a_config_without_a_preset_keeps_ferminets_meaning_of_states():
    request = read_request(add_missing_keys(ConfigDict({"system": {"states": 3}})))
    with pytest.raises(InputError, match="multiplicity 1, 3 and so on.*optim.spin_energy"):
        resolve(request, [H2])
    stored = Earlier(*resolve(request._replace(states_of_one_spin=True), [H2]), resumed=True)
    accepted = [
        resolve(request, [H2], stored),
        resolve(request.plus({"optim.spin_energy": 0.1}), [H2]),
        resolve(request, [atom("H"), ion("He", 0, spin=2)]),
    ]
    assert [settings.system.states for settings, _ in accepted] == [3, 3, 3]


def test_a_guided_fine_tuning_takes_gentler_steps_unless_they_are_set():
    molecules = [methane()]
    new = resolved(molecules).optim
    source = earlier_run(molecules, resumed=False)
    tuned = resolved(molecules, earlier=source).optim
    assert tuned.lr.rate < new.lr.rate and tuned.spring.momentum > new.spring.momentum
    assert resolved(molecules, earlier=earlier_run(molecules)).optim == new
    assert resolved(molecules, {"optim.lr.rate": 0.5}, earlier=source).optim.lr.rate == 0.5


def test_larger_jobs_get_more_and_a_given_value_stays():
    small, medium, large = (resolved([m], {}, STANDARD) for m in (H2, methane(), benzene()))
    assert small.network.moon.width < medium.network.moon.width < large.network.moon.width
    assert resolved([methane()]).optim.iterations < medium.optim.iterations
    assert resolved([H2, LIH], {}, STANDARD).batch_size > small.batch_size
    assert resolved([H2], {"batch_size": 10}, STANDARD).batch_size == 10


def test_p_projectors_get_a_finer_quadrature():
    assert [resolved([atom(symbol)]).system.pp.points for symbol in ("O", "Cl")] == [4, 6]


def test_a_resumed_run_keeps_its_sizes_and_a_fine_tuned_one_its_model():
    sizes = dict.fromkeys(SIZED_KEYS, 12)
    run = earlier_run([H2], sizes, STANDARD)
    assert sizes.items() <= flat_settings(resolved([H2], {}, STANDARD, run)).items()
    tuned, fresh = (resolved([H2], {}, STANDARD, e) for e in (run._replace(resumed=False), None))
    assert (tuned.network, tuned.system) == (run.settings.network, run.settings.system)
    assert tuned.batch_size == fresh.batch_size


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("config", [None, "joint.py", STANDARD])
def test_a_key_that_is_set_wins_even_at_its_default(config, resumed):
    """Whichever default that is: the schema's, or the one that the job would have had."""
    stored = {"optim.cool_down": 0.1, "system.pp.points": 12, "network.determinants": 3}
    run = earlier_run([methane()], stored | {"mcmc.burn_in": 7}, config, resumed)
    for defaults in map(flat_settings, (Settings(), resolved([methane()], {}, config))):
        for key in [*stored, "mcmc.burn_in", "batch_size"]:
            found = resolved([methane()], {key: defaults[key]}, config, run)
            assert flat_settings(found)[key] == defaults[key]


def test_naming_another_preset_sets_its_keys():
    run = earlier_run([H2], {}, "joint.py")
    assert resolved([H2], {}, None, run) == run.settings
    assert resolved([H2], {}, "joint.py:paper", run) == resolved([H2], {}, "joint.py:paper")


def test_what_concerned_one_start_is_not_inherited():
    once = {"distributed.enabled": True, "optim.optimizer": "none", "minutes": 5}
    run = earlier_run([H2], once)
    again = resolved([H2], {}, None, run)
    assert (again.distributed.enabled, again.optim.optimizer, again.minutes) == (False, "spring", 5)
    assert resolved([H2], {"optim.iterations": 9}, None, run).planned_steps == 9


@pytest.mark.parametrize(
    "duplicate", [lambda cfg: cfg, copy.deepcopy, lambda cfg: cfg.copy_and_resolve_references()]
)
def test_assigning_to_a_config_sets_the_key_in_every_copy(duplicate):
    """FermiNet's command assigns its flags to a locked config, and then copies that."""
    cfg = joint_config([H2], "standard", {"mcmc.blocks": 2}).lock()
    cfg.optim.cool_down, cfg["batch_size"] = cfg.optim.cool_down, 64
    request = read_request(duplicate(cfg))
    expected = {"trainer", "system.molecules", "mcmc.blocks", "optim.cool_down", "batch_size"}
    assert (request.given.keys(), request.preset) == (expected, "standard")


def test_every_key_that_a_plain_config_has_is_set():
    cfg = ConfigDict({"batch_size": 4096, "optim": {"iterations": 1000}})
    assert add_missing_keys(cfg) is cfg
    assert read_request(cfg).given == {"batch_size": 4096, "optim.iterations": 1000}


@pytest.mark.parametrize(
    ("network", "key", "value"),
    [
        ("guided_moon", "network.determinants", 4),
        ("guided_moon", "network.cores.exact_cusp", True),
        ("guided_moon", "pretrain.iterations", 50),
        ("guided_moon", "mcmc.init_width", 0.5),
        ("globe_moon", "network.guided.channels", 4),
    ],
)
def test_a_key_of_the_other_network_is_refused_unless_the_run_began_with_it(network, key, value):
    named = {"network.network_type": network}
    with pytest.raises(InputError, match=f"{key} is {value}.*another network than {network}"):
        resolved([H2], named | {key: value})
    plain = resolved([H2], named | {key: flat_settings(Settings())[key]})
    begun = with_values(with_values(plain, {key: value}), plain.network.family.fixed_values)
    earlier = Earlier(begun, "standard", resumed=True)
    assert resolve(request_for(named | {key: value}), [H2], earlier).settings == begun


def test_each_family_lists_the_keys_of_the_sections_that_it_is_built_from():
    for name, own in [("guided_moon", GuidedKeys()), ("globe_moon", GlobeKeys())]:
        network = NetworkSettings(network_type=name)
        read = {key for key in flat_settings(network, "network.") if network.reads(key)}
        assert read == {"network.network_type", *flat_settings(own, "network.")}


def test_the_constants_of_a_wave_function_are_no_keys_and_outlast_another_preset():
    with pytest.raises(InputError, match="no config key"):
        request_for({"network.guided.form.reach": 3.0})
    values = {"network.network_type": "guided_moon"}
    stored = with_values(resolved([H2], values), {"network.guided.form.reach": 3.0})
    for resumed in (True, False):
        earlier = Earlier(stored, "guided", resumed)
        found = resolve(request_for(values, "joint.py:standard"), [H2], earlier).settings
        assert found.network.guided.form.reach == 3.0


def test_joint_py_fine_tunes_a_guided_model_with_the_steps_of_the_recipe():
    earlier = Earlier(resolved([H2], {"network.network_type": "guided_moon"}), "guided", False)
    joint, recipe = (
        resolve(request_for({}, config), [H2], earlier).settings.optim
        for config in ("joint.py", None)
    )
    assert (joint.lr, joint.spring) == (recipe.lr, recipe.spring)
