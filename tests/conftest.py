import gc
import importlib.metadata
import os
import tempfile

import hypothesis
import pytest

import globe_ferminet as gf
from globe_ferminet.plugin import ferminet_installed

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")

# One compilation cache for the whole test run, workers and subprocesses included.
if "GLOBE_TEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["GLOBE_TEST_CACHE"] = _cache.name
os.environ["XDG_CACHE_HOME"] = os.environ["GLOBE_TEST_CACHE"]
# Most of these programs take longer to trace and compile than to run.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
if importlib.metadata.version("jax").startswith("0.9."):  # XLA aborts on flags that it has dropped
    os.environ["XLA_FLAGS"] += (
        " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )
gc.set_threshold(100_000)
gf.tune_process()


def pytest_addoption(parser):
    parser.addoption("--require-ferminet", action="store_true", help="fail without FermiNet")


def pytest_configure(config):
    if config.getoption("--require-ferminet") and not ferminet_installed():
        raise pytest.UsageError("FermiNet is not installed. Install it, or put it on PYTHONPATH.")


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("parallel", "release", "runs"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("ferminet") and not ferminet_installed():
        pytest.skip("needs FermiNet")


@pytest.fixture
def float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def working_host_trainer():
    from globe_ferminet.plugin.host_keys import trainer_works

    if not trainer_works():
        pytest.skip("FermiNet's own trainer needs JAX before 0.10")
