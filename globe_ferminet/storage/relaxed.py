"""The outcome of a relaxation: relaxation.json and relaxed.xyz."""

from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, mass_of
from globe_ferminet.storage.files import write_text
from globe_ferminet.storage.folder import GEOMETRY, RELAXATION
from globe_ferminet.storage.records import write_json


def write_relaxation(folder: Path, result: dict[str, Any]) -> None:
    symbols, frozen = result["symbols"], result["frozen"]
    comment = f"charge={result['charge']} multiplicity={abs(result['spin']) + 1}"
    rows = [
        f"{symbol:2} {x:z14.8f} {y:z14.8f} {z:z14.8f}"
        for symbol, (x, y, z) in zip(
            symbols, BOHR_IN_ANGSTROM * np.array(result["coords_bohr"]), strict=True
        )
    ]
    if frozen or result["masses"] != [*map(mass_of, symbols)]:  # in ASE's extended XYZ
        comment += " Properties=species:S:1:pos:R:3:masses:R:1:move_mask:L:1"
        for atom, mass in enumerate(result["masses"]):
            rows[atom] += f" {mass!r} {'F' if atom in frozen else 'T'}"
    write_text(folder / GEOMETRY, "\n".join([str(len(rows)), comment, *rows]) + "\n")
    write_json(folder / RELAXATION, result)
