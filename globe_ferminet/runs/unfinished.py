"""Keeps the samples of an evaluation that is under way, so that the same command goes on."""

import hashlib
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.runs.clock import now
from globe_ferminet.settings.keys import ERROR_KEYS
from globe_ferminet.settings.resolve import sampling_values
from globe_ferminet.storage.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from globe_ferminet.storage.folder import UNFINISHED, Manifest

_LEAST_PAUSE = 20  # times as long as saving took

Snapshot = Callable[[], tuple[dict[str, Any], dict[str, Any]]]  # a record, and arrays


def fingerprint(manifest: Manifest, params: Params, walkers: int) -> str:
    """A hash of the weights, the molecules and the sampling of a measurement.

    The errors to reach are left out, since sampling can go on towards others.
    """
    values = sampling_values(manifest.settings).items()
    job = [
        {k: v for k, v in values if not k.startswith((*ERROR_KEYS, "distributed."))},
        [
            (m.name, m.symbols, m.coords, m.charge, m.spin, m.masses, m.frozen)
            for m in manifest.molecules
        ],
        walkers,
    ]
    digest = hashlib.sha256(json.dumps(job, sort_keys=True).encode())
    for name in sorted(params):
        digest.update(np.asarray(params[name]).tobytes())
    return digest.hexdigest()[:32]


class Unfinished:
    """The snapshots of one measurement, in the folder that its results will go to."""

    def __init__(self, out: Path, fingerprint: str, minutes: float) -> None:
        """`minutes` pass between two snapshots."""
        self.fingerprint, self._folder = fingerprint, out / UNFINISHED
        self._pause, self._due = 60 * minutes, now() + 60 * minutes
        found = load_checkpoint(self._folder)
        self.stored: Checkpoint | None = (
            found if found and found.record["fingerprint"] == fingerprint else None
        )
        self.holds_another = bool(found and not self.stored)

    def check(self, interrupts: Interrupts, snapshot: Snapshot | None = None) -> None:
        """Between two steps: saves if that is due, and saves and stops after a signal."""
        interrupts.check((lambda: self.save(snapshot)) if snapshot else None)
        if snapshot and now() >= self._due:
            self.save(snapshot)

    def save(self, snapshot: Snapshot) -> None:
        began = now()
        if is_writer():
            record, arrays = snapshot()
            save_checkpoint(self._folder, record | {"fingerprint": self.fingerprint}, arrays)
        self._due = now() + max(self._pause, _LEAST_PAUSE * (now() - began))

    def discard(self) -> None:
        """Deletes the snapshots, once the results are written."""
        if is_writer():
            shutil.rmtree(self._folder, ignore_errors=True)
