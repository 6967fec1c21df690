"""The time of a step and of its parts, and its peak memory, beside FermiNet's."""

from pathlib import Path
from typing import Any

from benchmarks.accelerator.rows import Row
from benchmarks.turns import side_by_side
from globe_ferminet.chemistry.geometries import benzene
from globe_ferminet.plugin import ferminet_installed
from globe_ferminet.plugin.host_keys import trainer_works
from globe_ferminet.settings.config import preset_config, read_request
from globe_ferminet.settings.keys import flat_settings
from globe_ferminet.settings.presets import PRESETS, RECIPE
from globe_ferminet.settings.resolve import resolve

WALKERS, FEW_WALKERS = 4096, 16
RIVAL = {"network.network_type": "ferminet", "optim.max_vmap_batch_size": 256}


def cases(small: bool) -> dict[str, tuple[str, dict[str, Any]]]:
    """For each title, the molecules of `benchmarks.measure` and the config keys."""
    recipe = flat_settings(resolve(read_request(preset_config(RECIPE)), [benzene()]).settings)
    # FermiNet is given Moon's width. On H10 both have the schema's sizes, which are the paper's.
    recipe["network.ferminet.hidden_dims"] = [(recipe["network.moon.width"], 16)] * 3
    if small:
        narrow = {"network.moon.width": 16, "network.ferminet.hidden_dims": [(16, 4)] * 2}
        return {
            "H10, quick sizes": ("H10", PRESETS["quick"] | {"mcmc.steps": 5}),
            "benzene, default at width 16": ("benzene", recipe | narrow),
        }
    return {"H10, paper sizes": ("H10", {}), "benzene, default": ("benzene", recipe)}


def check(_folder: Path, small: bool) -> list[Row]:
    walkers, rows = FEW_WALKERS if small else WALKERS, []
    if not (hosted := ferminet_installed() and trainer_works()):
        reason = "its trainer needs JAX before 0.10" if ferminet_installed() else "not installed"
        rows.append(Row("FermiNet", f"not timed: {reason}"))
    for title, (system, values) in cases(small).items():
        values = values | {"batch_size": walkers}
        rivals = [("stock_step", system, values | RIVAL)] * hosted
        ours, *theirs = side_by_side(("split_step", system, values), *rivals, together=True)
        parts = {name: seconds for name, (seconds, _) in ours["parts"].items()}
        rows.append(_step(f"{title}, {walkers} walkers", ours))
        rows.append(Row("    parts", ", ".join(f"{k} {v:.3g} s" for k, v in parts.items()), parts))
        rows += [_step("    FermiNet", rival) for rival in theirs]
    return rows


def _step(subject: str, timed: dict[str, Any]) -> Row:
    figures = {key: timed[key] for key in ("seconds", "gigabytes")}
    text = f"{timed['seconds']:.3g} s a step, {timed['gigabytes']:.1f} GB at the peak"
    return Row(subject, text, figures)
