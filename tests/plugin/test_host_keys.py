"""No key of ours is ignored in FermiNet's own trainer."""

import re

import jax
import numpy as np
import pytest

from globe_ferminet import InputError
from globe_ferminet.plugin import constructors
from globe_ferminet.plugin.host_keys import refuse_ignored_keys
from globe_ferminet.settings.config import flat_config
from globe_ferminet.settings.config_files import prepare_config
from globe_ferminet.settings.keys import Settings, flat_settings, is_constant
from tests.helpers import TINY_NETWORK
from tests.plugin.host import stock

pytestmark = pytest.mark.ferminet
DEFAULTS = flat_settings(Settings())
OTHER_OPTIMISERS = ("optim.spring.", "optim.cg.")
ALREADY_SO = {"optim.rescale_gradients": False}  # FermiNet never rescales


def config(values):
    from ferminet import base_config

    guided = any(key.startswith("network.guided.") for key in values)
    start = {} if guided else TINY_NETWORK
    values = start | {"network.network_type": "guided_moon" if guided else "moon"} | values
    return base_config.resolve(prepare_config(str(stock("hn.py")), values))


def another_value(key):
    default = DEFAULTS[key]
    if isinstance(default, bool | str):
        return not default if isinstance(default, bool) else "float64"
    return {"system.pp.points": 12, "pretrain.core_share": 0.1}.get(key, 2 * default + 1)


def test_every_key_of_ours_is_honoured_or_refused():
    from ferminet import base_config

    ours = DEFAULTS.keys() - flat_config(base_config.default()).keys()
    ours = {key for key in ours if not is_constant(key)}
    assert {
        "precision",
        "distributed.enabled",
        "optim.seconds",
        "debug.seed",
        "mcmc.local_scaling",
    } < ours
    for key in sorted(ours):
        value = another_value(key)
        if key.startswith(OTHER_OPTIMISERS) or ALREADY_SO.get(key) == value:
            continue
        if not key.startswith("network."):
            with pytest.raises(InputError, match=re.escape(key)):
                refuse_ignored_keys({key: value}, our_network=False)
        if key.startswith(("network.", "pretrain.", "debug.")):
            assert flat_settings(constructors.read_network(config({key: value}))[1])[key] == value
        else:
            with pytest.raises(InputError, match=re.escape(key)):
                constructors.read_network(config({key: value}))


@pytest.mark.parametrize(
    "values",
    [{"mcmc.steps": 0}, {"optim.laplacian": "forward"}, {"pretrain.scf_fraction": 0.5}],
    ids=str,
)
def test_values_that_only_one_trainer_knows_are_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        constructors.read_network(config(values))


@pytest.mark.usefixtures("working_host_trainer")
def test_the_seed_sets_the_weights_and_every_product_has_full_precision():
    networks = [constructors.as_ferminet_network(config({"debug.seed": s})) for s in (5, 5, 6)]
    first, same, other = (n.init(jax.random.PRNGKey(i)) for i, n in enumerate(networks))
    name = "embedding/embed/w"
    assert (first[name] == same[name]).all() and (first[name] != other[name]).all()
    for function in (networks[0].apply, networks[0].orbitals):
        text = jax.jit(function).lower(first, np.arange(6.0)).as_text()
        products = [line for line in text.splitlines() if "dot_general" in line]
        assert len(products) > 10 and all("HIGHEST" in line for line in products)


def test_a_jax_on_which_ferminets_trainer_fails_is_named_at_once(monkeypatch):
    monkeypatch.setitem(vars(jax), "device_put_replicated", None)
    with pytest.raises(InputError, match="jax<0.10"):
        constructors.as_ferminet_network(config({}))
