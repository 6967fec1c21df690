"""The ConfigDict that users edit, which remembers the keys that they have set."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ml_collections import ConfigDict, config_dict

from globe_ferminet.errors import InputError
from globe_ferminet.settings.keys import Settings, flat_settings, flatten, is_constant
from globe_ferminet.settings.limits import NETWORK_LIMITS, TRAINER_LIMITS
from globe_ferminet.settings.presets import PRESETS, RECIPE

TRAINER = "globe_ferminet"


class Request(NamedTuple):
    """What a config asks for, by dotted keys."""

    given: Mapping[str, Any]  # by a config file, a flag or an argument
    suggested: Mapping[str, Any] = {}  # by the preset or the schema; None leaves a size open
    preset: str = ""  # empty for a config of FermiNet's
    states_of_one_spin: bool = False  # by `--states`, whose meaning no config changes

    def plus(self, values: Mapping[str, Any]) -> "Request":
        return self._replace(given={**self.given, **values})

    def saved_in(self, default_folder: str) -> "Request":
        return self.plus({"log.save_path": self.given.get("log.save_path") or default_folder})


class _Section(ConfigDict):
    """A ConfigDict whose suggested keys count as given once anything assigns to them.

    FermiNet's command assigns its flags to the config, and passes on a copy. Every key of a plain
    ConfigDict counts as given.
    """

    _suggested: frozenset[str] = frozenset()
    _preset = ""

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        self.__dict__["_suggested"] = self._suggested - {key}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__dict__.update({k: state[k] for k in ("_suggested", "_preset") if k in state})

    def copy_and_resolve_references(self, visit_map: Any = None) -> ConfigDict:
        copy = super().copy_and_resolve_references(visit_map)
        vars(copy).update(_suggested=self._suggested, _preset=self._preset)
        return copy


def _set_key(cfg: ConfigDict, key: str, value: Any) -> tuple[ConfigDict, str]:
    """Returns the section that holds the key, and the key's name there."""
    *sections, name = key.split(".")
    for section in sections:
        if section not in cfg:
            cfg[section] = ConfigDict()
        cfg = cfg[section]
    cfg[name] = value
    return cfg, name


def suggest(cfg: ConfigDict, values: Mapping[str, Any]) -> ConfigDict:
    """Sets keys as a preset does: a stored run's values, and the user's, override them."""
    for key, value in values.items():
        section, name = _set_key(cfg, key, value)
        # In place, since FermiNet's configs hold references into their own sections.
        object.__setattr__(section, "__class__", _Section)
        vars(section)["_suggested"] = section._suggested | {name}
    return cfg


def flat_config(cfg: ConfigDict) -> dict[str, Any]:
    return dict(flatten(cfg.to_dict()))


def add_missing_keys(cfg: ConfigDict) -> ConfigDict:
    """Gives a config every key of ours that it lacks, at its default."""
    defaults = {
        key: value for key, value in flat_settings(Settings()).items() if not is_constant(key)
    }
    defaults["system.molecules"] = []
    defaults |= {key: value for key, (value, _) in (NETWORK_LIMITS | TRAINER_LIMITS).items()}
    present = flat_config(cfg)
    with cfg.unlocked():
        return suggest(cfg, {key: value for key, value in defaults.items() if key not in present})


def preset_config(preset: str) -> ConfigDict:
    """A joint-training config without molecules."""
    if preset not in (*PRESETS, RECIPE):
        raise InputError(f"There is no preset {preset!r}. Choose one of {', '.join(PRESETS)}.")
    cfg = add_missing_keys(_Section({"trainer": TRAINER}))
    vars(cfg)["_preset"] = preset
    # With a type, an open key can be set by the `ferminet` command's flags.
    values = PRESETS.get(preset, {}).items()
    return suggest(cfg, {k: config_dict.placeholder(int) if v is None else v for k, v in values})


def update_config(cfg: ConfigDict, values: Mapping[str, Any]) -> ConfigDict:
    """Sets dotted keys, as given by the user. `resolve` checks the values."""
    known = flat_config(cfg)
    with cfg.ignore_type():
        for key, value in values.items():
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1)
                hint = f"Did you mean {close[0]}?" if close else "See docs/configuration.md."
                raise InputError(f"There is no config key {key}. {hint}")
            _set_key(cfg, key, value)
    return cfg


def read_request(cfg: ConfigDict) -> Request:
    values, suggested = flat_config(cfg), set(_suggested_keys(cfg))
    return Request(
        {key: value for key, value in values.items() if key not in suggested},
        {key: value for key, value in values.items() if key in suggested},
        vars(cfg).get("_preset", ""),
    )


def _suggested_keys(section: ConfigDict, prefix: str = "") -> Iterator[str]:
    yield from (prefix + name for name in vars(section).get("_suggested", ()))
    for name, value in section.items():
        if isinstance(value, ConfigDict):
            yield from _suggested_keys(value, f"{prefix}{name}.")
