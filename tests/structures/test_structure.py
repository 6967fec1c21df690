"""The frame and the localised orbitals."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry import geometries as g
from globe_ferminet.structures.orbitals import fragments
from globe_ferminet.structures.structure import make_structure
from tests.helpers import LIH, LOPSIDED

seeds = st.integers(0, 2**31)
SHAPES = [
    LOPSIDED,
    LIH,
    g.atom("N"),
    g.methane(),
    g.methane(0.3, 1),
    g.benzene(),
    g.ethene(2.5, 90),
    g.hydrogen_rectangle(90),
    g.hydrogen_chain(7, 1.8),
    g.hydrogen_chain(10, 1.8, 1.6),
    Molecule(["H"] * 3, np.eye(3), charge=1),
    Molecule(["H"] * 6, np.vstack([np.eye(3), -np.eye(3)]) * 2, spin=2),
]


def bonds(molecule):
    """(the user's atom numbers, multiplicity) of each valence orbital."""
    s = make_structure(molecule)
    return [
        (tuple(sorted(int(s.order[a]) + 1 for a in o.atoms)), o.rank)
        for o in s.orbitals
        if not o.core
    ]


def dimers(count):
    return [((i, i + 1), 1) for i in range(1, count, 2)]


@pytest.mark.parametrize("molecule", SHAPES, ids=lambda m: m.name)
@given(seed=seeds, anchored=st.booleans())
def test_structure_ignores_rotation_reflection_translation_and_order(molecule, seed, anchored):
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(molecule.symbols))
    coords = (
        np.array(molecule.coords) @ ortho_group.rvs(3, random_state=rng) + rng.normal(0, 9, 3)
    )[order]
    moved = make_structure(
        Molecule(np.array(molecule.symbols)[order], coords, molecule.charge, molecule.spin),
        anchored_frame=anchored,
    )
    original = make_structure(molecule, anchored_frame=anchored)
    np.testing.assert_allclose(moved.coords, original.coords, atol=1e-8)
    np.testing.assert_allclose(moved.frame.axes @ moved.frame.axes.T, np.eye(3), atol=1e-12)
    assert moved.orbitals == original.orbitals
    assert (moved.home_atoms() == original.home_atoms()).all()


@given(seed=seeds)
def test_in_an_anchored_frame_every_distorted_methane_lies_alike(seed):
    regular, distorted = (
        make_structure(g.methane(noise, seed), anchored_frame=True) for noise in (0, 0.03)
    )
    assert np.abs(distorted.coords - regular.coords).max() < 0.4


@pytest.mark.parametrize(
    ("molecule", "expected"),
    [
        (g.atom("Be"), [((1, 1), 1)]),
        (g.atom("B"), [((1, 1), 1), ((1, 1), 2)]),
        (g.diatomic("N", "N", 2.068, "N2"), [((1, 2), k) for k in (1, 2, 3)]),
        (g.diatomic("C", "C", 2.35, "C2"), [((1, 2), k) for k in (1, 2, 3, 4)]),
        (g.hydrogen_chain(10, 1.8), dimers(10)),
        (g.hydrogen_chain(6, 1.3, 2.3), dimers(6)),
        (g.hydrogen_rectangle(89.999), [((1, 2), 1), ((3, 4), 1)]),
        (
            g.ethene(2.5, 0),
            [((1, 2), 1), ((1, 2), 2), ((1, 3), 1), ((1, 4), 1), ((2, 5), 1), ((2, 6), 1)],
        ),
        # The paper's rule strands the end atoms of these two.
        (g.hydrogen_chain(10, 1.7, 1.6), dimers(10)),
        (g.hydrogen_chain(10, 1.8, 1.6), dimers(10)),
    ],
)
def test_localisation_table(molecule, expected):
    assert sorted(bonds(molecule)) == expected


def test_h3_has_a_bond_and_then_a_single_electron_on_the_other_end():
    assert bonds(g.hydrogen_chain(3, 1.8)) in (
        [((1, 2), 1), ((3, 3), 1)],
        [((2, 3), 1), ((1, 1), 1)],
    )
    assert make_structure(g.hydrogen_chain(3, 1.8)).occupied.tolist() == [
        [True, True],
        [True, False],
    ]


@given(seed=seeds, noise=st.sampled_from([0, 0.02]))
def test_benzene_has_three_alternating_double_bonds(seed, noise):
    coords = np.array(g.benzene().coords) + np.random.default_rng(seed).normal(0, noise, (12, 3))
    found = bonds(Molecule(g.benzene().symbols, coords))
    doubles = [atoms for atoms, rank in found if rank == 2]
    assert Counter(rank for _, rank in found) == {1: 12, 2: 3}
    assert sorted(atom for pair in doubles for atom in pair) == [1, 2, 3, 4, 5, 6]


@given(seed=seeds, half=st.integers(2, 8))
def test_a_perturbed_chain_pairs_neighbours(seed, half):
    coords = np.array(g.hydrogen_chain(2 * half, 1.8).coords)
    coords += np.random.default_rng(seed).normal(0, 0.05, coords.shape)
    assert sorted(bonds(Molecule(["H"] * 2 * half, coords))) == dimers(2 * half)


def test_a_sound_result_of_the_paper_is_kept():
    """An H2 between two distant atoms is not broken up to reach them."""
    assert ((2, 3), 1) in bonds(g.hydrogen_chain(4, 9.0, 1.4))


def electrons_on_atoms(molecule):
    s = make_structure(molecule)
    homes = s.order[s.home_atoms()]
    return np.array(
        [np.bincount(homes[k][s.occupied[k]], minlength=len(s.order)) for k in (0, 1)]
    ).T.tolist()


def test_walkers_start_with_the_right_spins():
    assert sorted(electrons_on_atoms(g.diatomic("H", "H", 30, "far"))) == [[0, 1], [1, 0]]
    assert electrons_on_atoms(g.diatomic("H", "H", 30, "far", spin=2)) == [[1, 0], [1, 0]]
    assert sorted(electrons_on_atoms(g.diatomic("N", "N", 6, "N2"))) == [[2, 5], [5, 2]]
    assert electrons_on_atoms(g.diatomic("Li", "H", 40, "ion", charge=1)) == [[1, 1], [1, 0]]
    assert electrons_on_atoms(g.diatomic("He", "He", 40, "ions", charge=2, spin=2)) == [
        [1, 0],
        [1, 0],
    ]
    ups = [up for up, _ in electrons_on_atoms(g.hydrogen_chain(6, 3.6))]
    assert ups in ([1, 0] * 3, [0, 1] * 3)


def test_distant_odd_fragments_each_keep_their_orbitals():
    s = make_structure(g.distant_pair(g.hydrogen_chain(3, 1.8)))
    labels = fragments(s.coords)
    assert all(labels[o.atoms[0]] == labels[o.atoms[1]] for o in s.orbitals)
    assert sorted(Counter(labels[o.atoms[0]] for o in s.orbitals).values()) == [2, 2]


@given(
    seed=seeds,
    atoms=st.integers(1, 5),
    charge=st.integers(-1, 2),
    extra=st.integers(-2, 2),
    size=st.sampled_from([2, 20]),
)
def test_occupations_add_up_for_any_charge_and_spin(seed, atoms, charge, extra, size):
    rng = np.random.default_rng(seed)
    numbers = [7, *rng.integers(1, 19, atoms - 1)]
    spin = (sum(numbers) - charge) % 2 + 2 * extra
    molecule = Molecule(numbers, rng.normal(0, size, (atoms, 3)), charge, spin)
    s = make_structure(molecule)
    assert tuple(s.occupied.sum(axis=1)) == molecule.electrons
    labels = {(o.type_index(s.numbers), *o.position(s.coords).round(6)) for o in s.orbitals}
    assert len(labels) == len(s.orbitals)
    if size == 2 and not charge and abs(spin) < 2:
        assert len(s.orbitals) == -(-sum(numbers) // 2)
