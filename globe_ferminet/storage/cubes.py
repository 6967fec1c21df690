"""Densities as Gaussian's cube files."""

import io
from pathlib import Path

import ase.io.cube
import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.observables.interface import Cube
from globe_ferminet.storage.files import atomic_write, file_name, writing
from globe_ferminet.storage.folder import CUBES


def cube_path(place: int, name: str, kind: str) -> str:
    """Within the folder of the results. The row's number tells names apart that a file cannot."""
    return f"{CUBES}/{place}-{file_name(name)}-{kind}.cube"


def write_cube(path: Path, cube: Cube) -> None:
    lengths = cube.molecule.coords, cube.spacing * cube.values.shape, cube.origin
    positions, cell, origin = (BOHR_IN_ANGSTROM * np.asarray(x) for x in lengths)
    atoms = ase.Atoms(cube.molecule.symbols, positions, cell=cell)
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "ascii")
        ase.io.cube.write_cube(text, atoms, cube.values, origin, "Electrons per cubic bohr")
        text.detach()
