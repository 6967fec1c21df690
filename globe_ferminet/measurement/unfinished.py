"""Keeps the samples of an evaluation that is under way, so that the same command goes on."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.errors import InputError
from globe_ferminet.parallel.deadlines import Pacer
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.settings.keys import ERROR_KEYS, with_values
from globe_ferminet.settings.resolve import sampling_values
from globe_ferminet.storage.checkpoints import (
    Checkpoint,
    delete_checkpoints,
    load_checkpoint,
    save_checkpoint,
)
from globe_ferminet.storage.folder import UNFINISHED, Manifest
from globe_ferminet.storage.migration import without_later_keys

Snapshot = Callable[[], tuple[dict[str, Any], dict[str, Any]]]  # a record, and arrays


def fingerprint(manifest: Manifest, params: Mapping[str, Any], walkers: int) -> str:
    """A hash of the parameters, the molecules and the sampling of a measurement.

    The errors to reach are left out, since sampling can go on towards others.
    """
    values = without_later_keys(sampling_values(manifest.settings)).items()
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

    def __init__(
        self, out: Path, manifest: Manifest, params: Mapping[str, Any], walkers: int
    ) -> None:
        """Loads this measurement's snapshot as `stored`, even if it began with other steps."""
        self.fingerprint, self._folder = fingerprint(manifest, params, walkers), out / UNFINISHED
        self._pacer = Pacer(60 * manifest.settings.log.save_frequency)

        def with_steps(steps: int) -> str:
            settings = with_values(manifest.settings, {"evaluate.steps": steps})
            return fingerprint(dataclasses.replace(manifest, settings=settings), params, walkers)

        found = read_snapshot(out)
        first_steps = found.record.get("first_steps", ()) if found else ()  # a relaxation has none
        marks = [self.fingerprint, *map(with_steps, first_steps)]
        self.stored = found if found and found.record["fingerprint"] in marks else None
        self.holds_another = bool(found and not self.stored)

    def is_asked_alike(self, asked: dict[str, Any]) -> bool:
        """Whether the stored samples were planned for these steps and errors."""
        record = self.stored.record if self.stored else {}
        return record.get("fingerprint") == self.fingerprint and record["asked"] in (None, asked)

    def check(self, interrupts: Interrupts, snapshot: Snapshot | None = None) -> None:
        """Between two steps: saves if that is due, and saves and stops after a signal."""
        interrupts.check((lambda: self.save(snapshot)) if snapshot else None)
        if snapshot and self._pacer.is_due():
            self.save(snapshot)

    def save(self, snapshot: Snapshot) -> None:
        with self._pacer.saving():
            if is_writer():
                record, arrays = snapshot()
                save_checkpoint(self._folder, record | {"fingerprint": self.fingerprint}, arrays)

    def discard(self) -> None:
        """Deletes the snapshots, once the results are written."""
        if is_writer():
            with contextlib.suppress(OSError):  # the folder stays if a user keeps files in it
                delete_checkpoints(self._folder)
                self._folder.rmdir()


def read_snapshot(out: Path) -> Checkpoint | None:
    found = load_checkpoint(out / UNFINISHED)
    if found and "fingerprint" not in found.record:
        raise InputError(
            f"{out / UNFINISHED} holds a checkpoint that is no stopped evaluation, and would be "
            "lost. Move it, or choose another --out."
        )
    return found
