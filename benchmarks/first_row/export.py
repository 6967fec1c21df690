"""A run's weights alone, in the form of a shipped model."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from globe_ferminet.settings.keys import with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import save_checkpoint


def export_weights(run: Path, target: Path, values: Mapping[str, Any]) -> None:
    """A run folder without walkers, optimiser or logs. `values` change its config."""
    manifest, checkpoint = folder.read_run(run)
    paths = {"log.save_path": "", "log.restore_path": ""}
    settings = with_values(manifest.settings, paths | dict(values))
    target.mkdir(parents=True)
    folder.write_manifest(target, dataclasses.replace(manifest, settings=settings))
    # The spreads of the local energy in training are what later results are judged by.
    spreads = {k: v for k, v in checkpoint.section("chains").items() if k.startswith("spread_")}
    state = {"params": checkpoint.section("params"), "chains": spreads}
    save_checkpoint(target / folder.CHECKPOINTS, checkpoint.record, state)
