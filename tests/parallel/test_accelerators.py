"""What must hold on a GPU, as far as a CPU can show it."""

import importlib.metadata
import math

import jax
import jax.numpy as jnp
import pytest

from globe_ferminet import InputError
from globe_ferminet.laplacian.hints import ACCELERATOR_PATHS
from globe_ferminet.optimisers import gram
from globe_ferminet.parallel.gpu_check import require_installed_gpu


@pytest.fixture
def install_plugin(tmp_path, monkeypatch):
    """Gives pip's record of a CUDA plugin, which then has not loaded."""
    if jax.default_backend() != "cpu":
        pytest.skip("a GPU has loaded")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    before = jax.config.jax_platforms
    jax.config.update("jax_platforms", "")

    def install(version):
        (record := tmp_path / f"jax_cuda13_plugin-{version}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: jax-cuda13-plugin\nVersion: {version}\n")

    yield install
    jax.config.update("jax_platforms", before)


@pytest.mark.parametrize(
    ("version", "cure"),
    [("99.0", r"pip install 'jax\[cuda13\]=="), (importlib.metadata.version("jaxlib"), "driver")],
)
def test_a_cuda_plugin_that_did_not_load_stops_unless_the_cpu_was_chosen(
    version, cure, install_plugin
):
    install_plugin(version)
    with pytest.raises(InputError, match=f"did not load.*{cure}.*JAX_PLATFORMS=cpu"):
        require_installed_gpu()
    jax.config.update("jax_platforms", "cpu")
    require_installed_gpu()


def test_an_accelerator_takes_the_gram_matrix_in_a_few_tiles(monkeypatch):
    monkeypatch.setenv(ACCELERATOR_PATHS, "1")
    factor = jax.ShapeDtypeStruct((1, 4096, 1, 10, 256), jnp.float32)  # H10 at the paper's sizes

    def product(x):
        return gram._own_input_product(layers := [(x, x)], layers)

    loops = [
        e.params["length"] for e in jax.make_jaxpr(product)(factor).eqns if "length" in e.params
    ]
    assert loops and max(loops) <= math.comb(8 + 1, 2)
