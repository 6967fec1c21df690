"""Loads a config file, and applies `--config.KEY=VALUE` words to it."""

import ast
import copy
import re
import runpy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from globe_ferminet.errors import InputError
from globe_ferminet.settings.config import add_missing_keys, preset_config, update_config
from globe_ferminet.settings.presets import RECIPE

PACKAGED = Path(__file__).parents[1] / "configs"


def split_spec(spec: str) -> tuple[Path, list[str]]:
    """FILE[:ARGUMENT]. A packaged config is found from any directory."""
    name, *arguments = re.split(r"(?<=\.py):", spec, maxsplit=1)
    path = Path(name)
    if not path.exists() and path.parent in (Path(), Path("globe_ferminet/configs")):
        path = PACKAGED / path.name
    if not path.is_file():
        raise InputError(f"There is no config file {name}. Give it as FILE.py or FILE.py:PRESET.")
    return path, arguments


def load_config(spec: str) -> ConfigDict:
    path, arguments = split_spec(spec)
    try:
        cfg = runpy.run_path(str(path))["get_config"](*arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The config {spec} failed with {type(error).__name__}: {error}. It must be a Python "
            "file whose get_config() returns a ConfigDict."
        ) from None
    if not isinstance(cfg, ConfigDict) or "system" not in cfg:
        raise InputError(f"get_config() in {path} must return a ConfigDict, as joint.py does.")
    return cfg


def parse_overrides(words: Sequence[tuple[str, str]], current: Mapping[str, Any]) -> dict[str, Any]:
    """Text stays text for a key that holds text. Other values are Python literals."""
    values = {}
    for key, text in words:
        values[key] = text
        if not isinstance(current.get(key), str):
            try:
                values[key] = ast.literal_eval(
                    {"true": "True", "false": "False"}.get(text.lower(), text)
                )
            except (ValueError, SyntaxError):
                continue
    return values


def prepare_config(config: str | ConfigDict | None, values: Mapping[str, Any]) -> ConfigDict:
    """A config with all our keys and with `values` set. A given ConfigDict is left as it was.

    None stands for the default recipe if `values` has molecules, and otherwise for joint.py.
    """
    if config is None and "system.molecules" in values:
        return update_config(preset_config(RECIPE), values)
    cfg = (
        copy.deepcopy(config)
        if isinstance(config, ConfigDict)
        else load_config(str(config or "joint.py"))
    )
    return update_config(add_missing_keys(cfg), values)
