"""Checkpoints: NumPy archives of arrays keyed by their path in the state, plus one JSON record."""

import functools
import json
import logging
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from globe_ferminet.errors import InputError
from globe_ferminet.storage.files import atomic_write, writing
from globe_ferminet.storage.migration import FORMAT_VERSION
from globe_ferminet.storage.records import in_todays_format

KEPT = 3
_log = logging.getLogger(__name__)


class Checkpoint(NamedTuple):
    record: dict[str, Any]
    arrays: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()  # one for each newer checkpoint that is damaged

    def section(self, name: str) -> dict[str, Any]:
        prefix = f"{name}/"
        return {k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)}

    def tree(self) -> dict[str, Any]:
        """All arrays, nested as they were saved. A list has become a dict with keys "0", "1"..."""
        tree: dict[str, Any] = {}
        for key, array in self.arrays.items():
            *path, name = key.split("/")
            functools.reduce(lambda node, part: node.setdefault(part, {}), path, tree)[name] = array
        return tree

    def restore(self, name: str, template: Any) -> Any:
        """A section in the structure and precision of `template`."""
        restored = jax.tree.map_with_path(
            lambda p, x: self.arrays[_key(p)].astype(x.dtype), {name: template}
        )
        return restored[name]


def _key(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def _numbered(folder: Path) -> list[tuple[int, Path]]:
    matches = [(re.fullmatch(r"checkpoint_(\d+)\.npz", p.name), p) for p in folder.glob("*.npz")]
    return sorted((int(match[1]), path) for match, path in matches if match)


def save_checkpoint(folder: Path, record: dict[str, Any], state: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {_key(p): np.asarray(x) for p, x in jax.tree.leaves_with_path(state)}
    arrays["record"] = np.array(json.dumps({"format": FORMAT_VERSION} | record))
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    existing = _numbered(folder)
    number = existing[-1][0] + 1 if existing else 0
    with atomic_write(folder / f"checkpoint_{number:06d}.npz") as file:
        np.savez(file, **arrays)
    delete_checkpoints(folder, but=KEPT)


def delete_checkpoints(folder: Path, but: int = 0) -> None:
    """Deletes all `but` the newest checkpoints. A file that is not recognisably ours stays."""
    own = [path for _, path in _numbered(folder) if _has_record(path)]
    for path in own[: max(len(own) - but, 0)]:
        path.unlink(missing_ok=True)


def _has_record(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "record.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_checkpoint(folder: Path) -> Checkpoint | None:
    """The newest checkpoint that is intact, or None if there are none at all."""
    existing, warnings = _numbered(folder), []
    for _, path in reversed(existing):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)  # reading checks every checksum
            record = json.loads(str(arrays.pop("record")))
        except (
            OSError,
            EOFError,
            ValueError,
            KeyError,
            TypeError,
            RuntimeError,
            zipfile.BadZipFile,
        ):
            _log.warning("%s is damaged. Trying the checkpoint before it.", path)
            warnings.append(f"{path.name} was damaged, so an earlier checkpoint was taken")
        else:
            return Checkpoint(in_todays_format(path, record, arrays), arrays, tuple(warnings))
    if existing:
        raise InputError(
            f"Every checkpoint in {folder} is damaged. Restore one, or use a new folder."
        )
    return None
