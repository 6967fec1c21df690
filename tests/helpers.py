"""Small networks, molecules and runs that many tests share."""

import contextlib
import csv
import functools
import itertools
import os
import signal
import subprocess
import sys
from unittest import mock

import jax
import numpy as np

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import atom, diatomic, hydrogen_chain
from globe_ferminet.console import Progress
from globe_ferminet.hamiltonian.coulomb import coulomb_local_energy
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, make_system
from globe_ferminet.runs.prepare import prepare
from globe_ferminet.runs.references import solve_mean_fields
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.settings.config import read_request
from globe_ferminet.settings.config_files import prepare_config
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.mean_fields import reference_in
from globe_ferminet.structures.structure import make_structure

H, H2, LI = atom("H"), diatomic("H", "H", 1.4, "H2"), atom("Li")
# Runs of four such molecules share their compiled programs.
H2_CURVE = [diatomic("H", "H", length, str(length)) for length in (1.4, 1.3, 1.5, 1.6)]
LIH = diatomic("Li", "H", 3.015, "LiH")
# No symmetry, three elements, and an odd number of electrons.
LOPSIDED = Molecule(
    ["Li", "H", "He", "H"], [[0, 0.1, 0], [2.9, 0.3, 0.2], [0.4, 2.7, 0.5], [-1, -1.2, 2.6]]
)

OPTIMISED = os.environ | {"XLA_FLAGS": ""}  # for whole runs, which repay the longer compilation
TINY_NETWORK = {
    "network.determinants": 2,
    "network.moon.width": 16,
    "network.moon.pair_width": 4,
    "network.moon.layers": 1,
    "network.moon.filter_hidden": 4,
    "network.moon.filter_width": 4,
    "network.globe.width": 8,
    "network.globe.message_width": 4,
    "network.globe.layers": 1,
    "network.globe.head_layers": 1,
    "network.globe.filter_hidden": 4,
    "network.globe.filter_width": 4,
    "network.ferminet.hidden_dims": ((8, 4), (8, 4), (8, 4)),
}
TINY_RUN = TINY_NETWORK | {
    "batch_size": 128,
    "pretrain.iterations": 60,
    "optim.iterations": 30,
    "mcmc.burn_in": 10,
    "evaluate.steps": 30,
    "debug.deterministic": True,
}
_GUIDED = NetworkSettings(network_type="guided_moon")
TINY_GUIDED_RUN = {key: value for key, value in TINY_RUN.items() if _GUIDED.reads(key)}


class Perturbed:
    """A float64 network with every weight off its start, so that zeros hide nothing."""

    def __init__(self, kind="globe_moon", pseudopotentials=False, **values):
        values = {f"network.{key.replace('__', '.')}": value for key, value in values.items()}
        options = with_values(
            Settings(), TINY_NETWORK | {"network.network_type": kind} | values
        ).network
        self.network = options.family.network([hydrogen_chain(12, 1.8)] * 2, pseudopotentials, 1)
        rng = np.random.default_rng(0)
        params = self.network.init(rng, Shape(2, 2), np.float64)
        self.params = {k: v + 0.05 * rng.standard_normal(v.shape) for k, v in params.items()}
        log_psi = jax.jit(self._log_psi)
        self.traced_energy = jax.jit(self._energy, static_argnums=(3, 4))
        self.log_psi = lambda *args: tuple(map(float, log_psi(*args)))
        self.energy = lambda *args: float(self.traced_energy(*args))

    def bind(self, params, system):
        generated = self.network.generate(Scope(params), system)
        return functools.partial(self.network.log_psi, Scope(params), generated, system)

    def _log_psi(self, params, system, electrons):
        return self.bind(params, system)(electrons)

    def _energy(self, params, system, electrons, method="forward", backend=None):
        return coulomb_local_energy(
            backend or Builtin(), self.bind(params, system), system, electrons, method
        )


@functools.cache
def perturbed(kind="globe_moon", **values):
    return Perturbed(kind, **values)


@functools.cache
def uncorrected(doubles=True, /):
    """A guided network, and the parameters at which it is PySCF's wave function."""
    model = perturbed("guided_moon", guided__cusps_and_tails=False, guided__doubles=doubles)
    return model, model.network.init(np.random.default_rng(0), Shape(2, 2), np.float64)


def walker(molecule, shape=None, seed=0, index=0):
    """A float64 system and one configuration of its slots. Padding holds arbitrary positions."""
    structure = make_structure(molecule)
    system = make_system(structure, shape, index, np.float64)
    real = structure.draw_electrons(np.random.default_rng(seed), 1, 0.8)[0]
    electrons = np.zeros((2, system.shape.orbitals, 3))
    electrons[:, : real.shape[1]] = real
    return system, electrons


def optimised():
    """A context in which programs take twice as long to compile, and run four times faster."""
    return mock.patch.dict(os.environ, XLA_FLAGS="")


def trial_for(settings, molecules):
    return prepare(Manifest(settings, molecules, []), None).solve({})


def solve_together(problems, stored=(), folder=None):
    """The references of a set, and the entries that a run would store of them."""
    entries = solve_mean_fields(problems, dict(stored), folder)
    return [reference_in(entries[one.key], one) for one in problems], entries


def request_for(values=(), config=None):
    return read_request(prepare_config(config, {"system.molecules": []} | dict(values)))


def files_in(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != ".lock"}


@contextlib.contextmanager
def signal_at(monkeypatch, title, count, number=signal.SIGTERM):
    """This process gets a real signal once the progress of that title has made `count` steps."""
    advance, steps = Progress.advance, itertools.count(1)

    def counted(self, *args, **kwargs):
        advance(self, *args, **kwargs)
        if self._title.startswith(title) and next(steps) == count:
            signal.raise_signal(number)

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "advance", counted)
        yield


def assert_full_products(dumps):
    """No matrix product of the programs that JAX has lowered into `dumps` may use TF32."""
    lines = [line for path in dumps.glob("*.mlir") for line in path.read_text().splitlines()]
    products = [line for line in lines if "stablehlo.dot_general" in line]
    assert len(products) > 100
    assert [line for line in products if "HIGHEST" not in line] == []


def flags(values):
    return [f"--config.{key}={value}" for key, value in values.items()]


def command(*words):
    return [sys.executable, "-m", "globe_ferminet", *map(str, words)]


def run(words, **kwargs):
    return subprocess.run(words, capture_output=True, text=True, timeout=900, **kwargs)


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
