"""The outcome of a relaxation: relaxation.json and relaxed.xyz."""

from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.storage.files import write_text
from globe_ferminet.storage.folder import GEOMETRY, RELAXATION
from globe_ferminet.storage.records import write_json


def write_relaxation(folder: Path, result: dict[str, Any]) -> None:
    positions = BOHR_IN_ANGSTROM * np.array(result["coords_bohr"])
    lines = [
        str(len(positions)),
        f"charge={result['charge']} multiplicity={abs(result['spin']) + 1}",
        *(
            f"{symbol:2} {x:z14.8f} {y:z14.8f} {z:z14.8f}"
            for symbol, (x, y, z) in zip(result["symbols"], positions, strict=True)
        ),
    ]
    write_text(folder / GEOMETRY, "\n".join(lines) + "\n")
    write_json(folder / RELAXATION, result)
