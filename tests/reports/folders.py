"""Run folders with chosen energies, written through the storage functions."""

import dataclasses
import math

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.measurement.energies import Estimate
from globe_ferminet.moments import Moments
from globe_ferminet.results.verdict import verdict
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.records import write_json
from globe_ferminet.training.step import StepReport
from globe_ferminet.training.step_log import StepLog


def outcome(molecule, energy, error=3e-4, warnings=()):
    return molecule, Estimate(energy, error, error, error, 0.01, 1.0, 500, 64, 0, tuple(warnings))


def write_evaluation(path, outcomes, network="globe_moon", steps=200, **about):
    path.mkdir(parents=True, exist_ok=True)
    rows = [m.to_json() | dataclasses.asdict(e) | verdict(e.warnings) for m, e in outcomes]
    about |= {"backend": "builtin", "network": network, "seed": 1, "training_steps": steps}
    write_json(path / folder.RESULTS, about | {"molecules": rows})
    return path


def write_run(path, outcomes, network="globe_moon", logged=0, evaluated=True, values=(), **about):
    """Plans 200 steps, and has `logged` of them in its step log."""
    path.mkdir(parents=True)
    molecules = [molecule for molecule, _ in outcomes]
    values = {"network.network_type": network, "optim.iterations": 200} | dict(values)
    elements = sorted({symbol for molecule in molecules for symbol in molecule.symbols})
    manifest = folder.Manifest(with_values(Settings(), values), molecules, elements)
    folder.write_manifest(path, manifest)
    log = StepLog(path / folder.STATS, [molecule.name for molecule in molecules], 0)
    final, ones = np.array([estimate.energy for _, estimate in outcomes]), np.ones(len(outcomes))
    rng = np.random.default_rng(0)
    for step in range(logged):
        variance = (0.01 + 1 / (1 + step)) * ones
        error = np.sqrt(variance / 64)
        energy = rng.normal(final + 0.1 * math.exp(-step / 20), error)
        stats = Moments(energy, variance, error, 0 * ones)
        log.write(step, StepReport(range(len(ones)), stats, ones / 2, True), 0.5, 20 + step / 2)
    if evaluated:
        write_evaluation(path, outcomes, network, training_seconds=120.0, **about)
    return path


def pair(first, second, angstrom, name=None, **state):
    coords = [[0, 0, 0], [angstrom, 0, 0]]
    return Molecule([first, second], coords, name=name, units="angstrom", **state)


def water(degrees=104.5, first=0.96, second=0.96, name=None):
    angle = math.radians(degrees)
    coords = [[0, 0, 0], [first, 0, 0], [second * math.cos(angle), second * math.sin(angle), 0]]
    return Molecule(["O", "H", "H"], coords, name=name, units="angstrom")
