"""Densities as Gaussian's cube files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.storage.files import atomic_write, file_name, writing
from globe_ferminet.storage.folder import CUBES

COMMENT = "Electrons per cubic bohr"
KINDS = "density", "spin_density"


class Cube(NamedTuple):
    """A density in electrons per bohr³, on a grid along the user's axes."""

    molecule: Molecule
    origin: Float[np.ndarray, " 3"]
    spacing: Float[np.ndarray, " 3"]
    values: Float[np.ndarray, "x y z"]
    noise: float | None  # the expected integral of |values - their limit|, in electrons


def cube_paths(place: int, name: str) -> dict[str, str]:
    """Each kind's path in the results' folder. The row number keeps similar names apart."""
    return {kind: f"{CUBES}/{place}-{file_name(name)}-{kind}.cube" for kind in KINDS}


def write_cube(path: Path, cube: Cube) -> None:
    molecule = cube.molecule
    noise = "" if cube.noise is None else f"; integral of |noise|: {cube.noise:.2g} electrons"
    axes = zip(cube.values.shape, np.diag(cube.spacing), strict=True)
    atoms = zip(molecule.numbers, molecule.coords, strict=True)
    header = [
        COMMENT + noise,
        "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
        _header_line(len(molecule.symbols), cube.origin),
        *(_header_line(points, step) for points, step in axes),
        *(_header_line(number, [0, *position]) for number, position in atoms),
    ]
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write("".join(f"{line}\n" for line in header).encode())
        for plane in cube.values:
            file.write((b"%e\n" * plane.size) % tuple(plane.flat))


def _header_line(count: int, values: Sequence[float] | np.ndarray) -> str:
    """Gaussian's columns, with a space between them also where a number overflows its own."""
    return f"{count:5d}" + "".join(f" {value:11.6f}" for value in values)
