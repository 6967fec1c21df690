"""JSON records: written with their format number, and read in today's format."""

import json
from pathlib import Path
from typing import Any

from globe_ferminet.errors import InputError
from globe_ferminet.storage.files import write_text
from globe_ferminet.storage.migration import FORMAT_VERSION, migrate


def write_json(path: Path, record: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT_VERSION} | record, indent=1) + "\n")


def in_todays_format(
    path: Path, record: dict[str, Any], arrays: dict[str, Any] | None = None
) -> dict[str, Any]:
    if record["format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {record['format']}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade globe-ferminet."
        )
    return migrate(record, arrays)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return in_todays_format(path, json.loads(path.read_bytes()))
    except (OSError, json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is damaged, or was not written by globe-ferminet. Restore it, "
            "or use another folder."
        ) from None
