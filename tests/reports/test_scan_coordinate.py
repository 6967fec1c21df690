import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from globe_ferminet import InputError
from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.geometries import atom, ethene, hydrogen_chain, methane
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.reports.scan_coordinate import read_coordinate, scan_coordinate
from tests.reports.folders import pair, water

LENGTHS, ANGLES, TWISTS = [1.2, 0.8, 2.5, 1.6], [120, 90, 180, 104.5], [0, 30, 60, 90]
LIFTS = [-60, -40, -20, 0, 20, 40, 60]


def peroxide(degrees):
    y, z = (0.95 * f(math.radians(degrees)) for f in (math.cos, math.sin))
    coords = [[-0.2, 0.95, 0], [0, 0, 0], [1.45, 0, 0], [1.65, y, z]]
    return Molecule(["H", "O", "O", "H"], coords, units="angstrom")


def pyramid(degrees):
    """Ammonia with one bond lifted out of the plane of the other two."""
    x, z = (f(math.radians(degrees)) for f in (math.cos, math.sin))
    coords = [[0, 0, 0], [x, 0, z], [-0.5, 0.87, 0], [-0.5, -0.87, 0]]
    return Molecule(["N", "H", "H", "H"], coords, units="angstrom")


def turned(molecule, seed):
    coords = Rotation.random(random_state=seed).apply(np.array(molecule.coords)) + seed
    return Molecule(molecule.symbols, coords)


SCANS = {
    "diatomic": ([pair("Li", "H", r) for r in LENGTHS], "Li–H distance Å", LENGTHS),
    "atoms in either order": (
        [pair("Li", "H", 1), pair("H", "Li", 2), pair("Li", "H", 3)],
        "Li–H distance Å",
        [1, 2, 3],
    ),
    "repeated": ([pair("H", "H", r) for r in LENGTHS * 2], "H–H distance Å", LENGTHS * 2),
    "one bond": ([water(second=r) for r in LENGTHS], "O1–H3 distance Å", LENGTHS),
    "both bonds": ([water(104, r, r) for r in LENGTHS], "O–H distance Å", LENGTHS),
    "chain": (
        [hydrogen_chain(6, r / BOHR_IN_ANGSTROM) for r in LENGTHS],
        "H–H distance Å",
        LENGTHS,
    ),
    "bend": ([turned(water(a), i) for i, a in enumerate(ANGLES)], "H–O–H angle °", ANGLES),
    "relaxed bend": ([water(a, 1 - a / 3e3, 1 - a / 3e3) for a in ANGLES], "H–O–H angle °", ANGLES),
    "twist": ([ethene(2.5, a) for a in TWISTS], "H3–C1–C2–H5 dihedral °", TWISTS),
    "both wells": (
        [turned(pyramid(a), i) for i, a in enumerate(LIFTS)],
        "N1–H2 out-of-plane angle °",
        LIFTS,
    ),
    "full turn": (
        [peroxide(a) for a in range(0, 360, 60)],
        "H–O–O–H dihedral °",
        list(range(0, 360, 60)),
    ),
}


@pytest.mark.parametrize("case", SCANS)
def test_it_finds_what_was_varied(case):
    molecules, label, values = SCANS[case]
    coordinate = scan_coordinate(molecules)
    assert f"{coordinate.name} {coordinate.unit}" == label
    assert coordinate.values == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize(
    "molecules",
    [
        [methane(0.1, seed) for seed in range(6)],
        [water(a, r, r) for a in (90, 100, 110) for r in (0.9, 1.0, 1.1)],
        [turned(water(), seed) for seed in range(3)],
        [pair("H", "H", 0.7), pair("H", "H", 0.8)],
        [atom("H")] * 3,
    ],
    ids=["random", "grid", "only rotated", "two points", "atoms"],
)
def test_other_sets_have_no_coordinate(molecules):
    assert scan_coordinate(molecules) is None


@pytest.mark.parametrize(
    "text, molecules, label, values",
    [
        ("2 3", [water(180, r, r) for r in LENGTHS], "H–H distance", [2 * r for r in LENGTHS]),
        ("2-1-3", [water(a, a / 100) for a in ANGLES], "H–O–H angle", ANGLES),
        (" 1, 2, 3, 4", [*map(peroxide, TWISTS)], "H–O–O–H dihedral", TWISTS),
        ("Out of plane: 1 2 4 3", [*map(pyramid, LIFTS)], "N1–H2 out-of-plane angle", LIFTS[::-1]),
    ],
)
def test_a_chosen_coordinate_is_measured(text, molecules, label, values):
    coordinate = scan_coordinate(molecules, read_coordinate(text, [[atom("H")], molecules]))
    assert (coordinate.name, coordinate.values) == (label, pytest.approx(values, abs=1e-6))


def test_a_grid_has_a_chosen_coordinate_but_no_path():
    grid = [water(a, r, r) for a in (90, 100, 110) for r in (0.9, 1.0, 1.1)]
    assert not scan_coordinate(grid, read_coordinate("1 2", [grid])).on_a_path


@pytest.mark.parametrize("text", ["1", "0 1", "1 1", "O H", "out-of-plane 1 2 3", "1 4", "1 2 3 4"])
def test_a_coordinate_that_the_molecules_lack_is_refused(text):
    with pytest.raises(InputError, match=r"Give two|Choose other atoms"):
        read_coordinate(text, [[water()]])
