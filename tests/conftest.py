import gc
import importlib.metadata
import os
import tempfile

import hypothesis
import pytest

import globe_ferminet as gf
from globe_ferminet.plugin import ferminet_installed
from tests.cores import keep_to_own_cores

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
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # they take time, and serve only profilers
# Workers inherit these. Idle threads of one would otherwise spin on the core of the other.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(100_000)
gf.tune_process()

# Files of a group run in one worker, where they share compiled programs. The slowest groups start
# first, so that no worker is left alone with one at the end. Any other file is its own group,
# and a test joins another with the mark `xdist_group`.
GROUPS = {
    "globe": ("test_runs", "test_losses", "test_relaxation", "test_public_api"),
    "moon": ("test_networks_and_optimisers", "test_budget", "test_claim_jobs"),
    "devices": ("test_devices",),
    "cores": ("test_many_electrons",),
    "perturbed": ("test_wave_function", "test_cores", "test_literal_moon"),
    "optimisers": ("test_optimisers",),
    "guided": ("test_guided_runs", "test_guided", "test_minors", "test_doubles"),
    "forces": ("test_forces",),
    "exact": ("test_exact_cases",),
    "formats": ("test_format_1", "test_format_2", "test_format_3"),
    "shipped": ("test_shipped_names",),
    "states": ("test_states",),
}


def pytest_addoption(parser):
    parser.addoption("--require-ferminet", action="store_true", help="fail without FermiNet")


def pytest_configure(config):
    if config.getoption("--require-ferminet") and not ferminet_installed():
        raise pytest.UsageError("FermiNet is not installed. Install it, or put it on PYTHONPATH.")
    if worker := getattr(config, "workerinput", None):
        keep_to_own_cores(int(worker["workerid"].removeprefix("gw")), worker["workercount"])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    named = {file: group for group, files in GROUPS.items() for file in files}
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(named.get(item.path.stem, item.path.stem)))
    groups, files = ({name: k for k, name in enumerate(names)} for names in (GROUPS, named))
    items.sort(key=lambda x: (groups.get(group_of(x), len(groups)), files.get(x.path.stem, 0)))


def group_of(item):
    return item and item.get_closest_marker("xdist_group").args[0]


def pytest_runtest_teardown(item, nextitem):
    """A group's compiled code ends with it, or a worker would run out of memory maps."""
    if group_of(item) != group_of(nextitem) and group_of(item) in GROUPS:
        import jax

        from globe_ferminet.parallel import devices

        devices.forget_programs()
        jax.clear_caches()
        gc.collect()


def pytest_runtest_setup(item):
    if item.get_closest_marker("ferminet") and not ferminet_installed():
        pytest.skip("needs FermiNet")


@pytest.fixture(scope="session", autouse=True)
def started_backend():
    """XLA reads its flags once, which must not be while a test has `optimised` them."""
    from globe_ferminet.parallel.tuning import tune_if_allowed

    tune_if_allowed()


@pytest.fixture
def unshared_programs(monkeypatch):
    """For a test that changes what programs trace: it neither gets nor leaves a shared one."""
    monkeypatch.setattr("globe_ferminet.parallel.devices._shared_slot", lambda _key: [])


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
