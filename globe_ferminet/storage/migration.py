"""Lifts the records of older run folders to today's format as they are read, one step at a time.

The tables are facts about released formats. They never follow today's defaults.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from globe_ferminet.chemistry.elements import mass_of
from globe_ferminet.settings.keys import flatten

FORMAT_VERSION = 4

# The keys that format 2 added, at the values that describe a run of format 1.
_KEYS_ADDED_IN_2: dict[str, Any] = {
    "minutes": 0.0,
    "system.use_pp": False,
    "system.pp.points": 6,
    "system.pp.spheres": 0.0,
    "system.pp.type": "ccecp",
    "system.pp.symbols": None,
    "system.pp.basis": "ccecp-cc-pVDZ",
    "network.determinant_spread": 1.0,
    "network.slowest_decay": 0.0,
    "network.fragment_frame": False,
    "network.anchored_frame": False,
    "network.cores.scaled_features": False,
    "network.cores.exact_cusp": False,
    "network.cores.exact_pair_cusp": False,
    "network.cores.graded_filters": False,
    "network.globe.head_width": 0,
    "pretrain.core_share": 0.0,
    "optim.cool_down": 0.0,
    "optim.spring.balance": False,
    "optim.spring.keep_norm": False,
    "optim.spring.rank": 0,
    "mcmc.jumps": 0,
    "mcmc.spin_swaps": 0,
    "evaluate.error": 0.0,
    "observables.forces": False,
    "observables.dipole": False,
    "observables.s2": False,
    "observables.differences": False,
}
# No run of formats 1 and 2 has what these describe.
_KEYS_ADDED_IN_3: dict[str, Any] = {
    "evaluate.forces_error": 0.0,
    "evaluate.dipole_error": 0.0,
    "system.states": 0,
    "system.active_space": "auto",
    "optim.spin_energy": 0.0,
    "observables.density": False,
    "network.guided.basis": "cc-pVTZ",
    "network.guided.restricted": False,
    "network.guided.channels": 8,
    "network.guided.cusps_and_tails": True,
}
_KEYS_ADDED_IN_4: dict[str, Any] = {"network.guided.rydberg_p": False}
_MOLECULE_FIELDS_ADDED: dict[str, Any] = {
    "pseudopotentials": [],
    "charge_source": "not recorded",
    "input_units": "not recorded",
    "units_source": "not recorded",
    "input_warnings": [],
    "frozen": [],
    "state": 0,
}
_CHECKPOINT_FIELDS_ADDED: dict[str, Any] = {
    "restarted_walkers": 0,
    "warnings": [],
    "inherited_spreads": [],
}
_STRAIN_OF_2 = 0.05  # a relaxation's cloud then stays about as wide as the one it trained on
# Formats 1 and 2 did not name their preset. These keys, which users seldom set, tell it.
_MARKS = (
    "optim.clip_local_energy", "optim.spring.max_step", "optim.spring.rank",
    "pretrain.core_share", "mcmc.blocks", "mcmc.adapt_frequency", "log.save_frequency",
)  # fmt: skip
_MARKS_OF_PRESETS = {
    "quick": (10.0, 0.15, 0, 0.0, 2, 10, 0.5),
    "standard": (60.0, 0.03, 1024, 0.1, 2, 10, 1.0),
    "paper": (5.0, 0.05, 0, 0.0, 1, 20, 10.0),
}
# Formats 1 and 2 had no status. These of their warnings are reasons for doubt.
_DOUBTS = ("drift of", "S² is", "pretrained:", "the forces never", "a frequency is imaginary")


def migrate(record: dict[str, Any]) -> dict[str, Any]:
    """Takes the content of config.json, results.json, relaxation.json or a checkpoint's record."""
    for number in range(record["format"] + 1, FORMAT_VERSION + 1):
        record = STEPS[number].record(record) | {"format": number}
    return record


def migrate_arrays(record: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Takes a checkpoint's arrays, with its record as it was stored."""
    for number in range(record["format"] + 1, FORMAT_VERSION + 1):
        arrays = STEPS[number].arrays(arrays)
    return arrays


def with_keys(added: Mapping[str, Any], record: dict[str, Any]) -> dict[str, Any]:
    """Gives a config the keys that a format added, at the values that describe older runs."""
    if "config" not in record:
        return record
    return record | {"config": {**added, **dict(flatten(record["config"]))}}


def _record_to_3(record: dict[str, Any]) -> dict[str, Any]:
    if "config" in record:
        return _migrate_config(with_keys(_KEYS_ADDED_IN_3, record))
    if "molecules" in record:
        rows = [*map(_migrate_result, record["molecules"])]
        return record | {"molecules": rows, "fingerprint": ""}
    if "frequencies" in record:
        return _migrate_result(record)
    return _CHECKPOINT_FIELDS_ADDED | record if "step" in record else record


def _arrays_to_3(arrays: dict[str, Any]) -> dict[str, Any]:
    relaxing = "search/centre" in arrays
    return arrays | {"search/strain": np.array(_STRAIN_OF_2)} if relaxing else arrays


def _record_to_4(record: dict[str, Any]) -> dict[str, Any]:
    if "step" in record:
        return {"inherited_steps": None} | record
    return with_keys(_KEYS_ADDED_IN_4, record)


def _arrays_to_4(arrays: dict[str, Any]) -> dict[str, Any]:
    """A mean field of format 3 does not say how it was made, and averaged its states evenly."""
    added: dict[str, Any] = {}
    for key in [name.removesuffix("curve") for name in arrays if name.endswith("/curve")]:
        fields: dict[str, Any] = {"recipe": "", "given": [np.nan], "hartree_fock": np.nan}
        if states := len(arrays.get(f"{key}energies", ())):
            fields |= {"shares": np.full(states, 1 / states), "margin": np.inf}
        added |= {key + name: np.array(value) for name, value in fields.items()}
    return added | arrays


def _migrate_config(record: dict[str, Any]) -> dict[str, Any]:
    values, anchor = record["config"], record.get("anchor", {})
    return record | {
        "preset": max(_MARKS_OF_PRESETS, key=lambda preset: _shared_marks(preset, values)),
        "molecules": [*map(_migrate_molecule, record["molecules"])],
        "anchor": {key: _migrate_molecule(molecule) for key, molecule in anchor.items()},
    }


def _migrate_molecule(record: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 took the commonest isotopes."""
    return _MOLECULE_FIELDS_ADDED | {"masses": [*map(mass_of, record["symbols"])]} | record


def _shared_marks(preset: str, values: Mapping[str, Any]) -> int:
    marks = zip(_MARKS, _MARKS_OF_PRESETS[preset], strict=True)
    return sum(values[key] == mark for key, mark in marks)


def _migrate_result(row: dict[str, Any]) -> dict[str, Any]:
    doubtful = any(warning.startswith(_DOUBTS) for warning in row["warnings"])
    return _migrate_molecule(row) | {"status": "doubtful" if doubtful else "ok"}


class Step(NamedTuple):
    """From the format before."""

    record: Callable[[dict[str, Any]], dict[str, Any]]
    arrays: Callable[[dict[str, Any]], dict[str, Any]] = dict


STEPS = {
    2: Step(functools.partial(with_keys, _KEYS_ADDED_IN_2)),
    3: Step(_record_to_3, _arrays_to_3),
    4: Step(_record_to_4, _arrays_to_4),
}
