"""Lifts the records of older run folders to today's format as they are read, one step at a time.

The tables are facts about released formats. They never follow today's defaults.
"""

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
_GUIDED_FORM_OF_3 = {
    "shells": (5, 4, 2), "primitives": 28, "rough_cores": ("B", "C", "N", "O", "F", "Ne"),
    "tail": 3.0, "diffuse_ratio": 3.3, "rydberg_exponents": (0.11, 0.22), "elements": 36,
    "powers": (1, 3, 15, 2, 8), "cusp_radius": 0.25, "pseudo_radius": 0.4, "pair_radius": 0.3,
    "still_radius": 0.5, "reach": 6.5, "fading": 8.0, "sight": 8.0, "softening": 0.3,
    "vector_ranges": (0.35, 0.7, 1.3, 2.5), "feature_ranges": (3.0, 1.2, 0.5), "angles": 16,
    "large_radius": 0.0,
    # These shape only the double excitations, which a fine-tuning may add.
    "virtual_shells": (3, 3, 2), "most_terms": 6, "least_share": 0.3, "doubles_unit": 0.3,
}  # fmt: skip
_KEYS_ADDED_IN_4: dict[str, Any] = {
    "network.guided.rydberg_p": False,
    "network.guided.doubles": False,
    "network.globe.form.elements": 18,
    "network.globe.form.orbital_types": 81,
    **{f"network.guided.form.{name}": value for name, value in _GUIDED_FORM_OF_3.items()},
}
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
# Formats 1 and 2 did not name their preset. It is inferred from these seldom-changed keys.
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


def migrate(record: dict[str, Any], arrays: dict[str, Any] | None = None) -> dict[str, Any]:
    """Lifts a JSON file's or checkpoint's record to today's format. Extends `arrays` in place."""
    for number in range(record["format"] + 1, FORMAT_VERSION + 1):
        keys, lift = STEPS[number]
        if "config" in record:
            record = record | {"config": {**keys, **dict(flatten(record["config"]))}}
        record = lift(record, {} if arrays is None else arrays) | {"format": number}
    return record


def without_later_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out each key from after format 3 that still has the value of the runs before it.

    Evaluations have stored a hash of their keys since then, which a new key must not change.
    """
    added = {k: v for number, step in STEPS.items() if number > 3 for k, v in step.keys.items()}
    return {key: value for key, value in values.items() if (key, value) not in added.items()}


def _to_3(record: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    if "search/centre" in arrays:
        arrays["search/strain"] = np.array(_STRAIN_OF_2)
    if "config" in record:
        return _migrate_config(record)
    if "molecules" in record:
        rows = [*map(_migrate_result, record["molecules"])]
        return record | {"molecules": rows, "fingerprint": ""}
    if "frequencies" in record:
        return _migrate_result(record)
    return _CHECKPOINT_FIELDS_ADDED | record if "step" in record else record


def _to_4(record: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    for name, array in list(arrays.items()):
        parent, fields = name.rpartition("/")[0], dict[str, Any]()
        if name.endswith("/curve"):  # a mean field, which does not say how it was made
            fields = {"recipe": "", "given": [np.nan], "hartree_fock": np.nan}
            if states := len(arrays.get(f"{parent}/energies", ())):
                fields |= {"shares": np.full(states, 1 / states), "margin": np.inf}
        elif name.startswith("observed/density/") and name.endswith("/counts"):
            fields = {"contrast": 0 * array, "contrasted": 0.0}  # it did not measure its noise
        arrays |= {f"{parent}/{field}": np.array(value) for field, value in fields.items()}
    if "rngs" in record:  # a stopped evaluation, whose plan holds the steps that were asked
        asked = [int(steps) for steps in arrays["energies/0/plan"] if steps >= 2]
        restarted = [0] * len(arrays["chains/width"])
        return {
            "first_steps": asked,
            "asked": None,
            "unsettled": [],
            "restarted": restarted,
        } | record
    return {"inherited_steps": None} | record if "step" in record else record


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
    """The migration to one format from the one before it."""

    keys: Mapping[str, Any]  # that the format added, at the values that describe older runs
    lift: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = lambda record, _: record


STEPS = {
    2: Step(_KEYS_ADDED_IN_2),
    3: Step(_KEYS_ADDED_IN_3, _to_3),
    4: Step(_KEYS_ADDED_IN_4, _to_4),
}
