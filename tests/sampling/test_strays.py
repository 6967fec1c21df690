"""Walkers caught far out are found, and the honest tails of diffuse atoms are left alone."""

import numpy as np
import pytest

from globe_ferminet.chemistry.geometries import atom, distant_pair
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.strays import count_strays, find_strays, restart_strays
from globe_ferminet.structures.structure import make_structure
from tests.helpers import H2, LI


@pytest.mark.parametrize("decay", [1.0, 0.63, 0.235])  # of H, Li and H-
def test_an_exponential_tail_has_hardly_any(decay):
    rng = np.random.default_rng(0)
    walkers = np.zeros((100_000, 2, 1, 3))
    walkers[:, 0, 0, 0] = rng.gamma(3, 1 / (2 * decay), len(walkers))
    assert find_strays(make_structure(atom("H")), walkers).sum() <= 1


def test_only_electrons_far_from_every_nucleus_are_restarted():
    structures = [make_structure(m) for m in (distant_pair(H2), LI)]
    walkers = [one.draw_electrons(np.random.default_rng(0), 64, 0.7) for one in structures]
    chains = Chains(np.array(walkers), *np.ones((5, 2)))
    chains.walkers[0, 5, 1, 0] += [0, 12, 0]
    chains.walkers[1][:, ~structures[1].occupied] = 99  # an empty slot holds no electron
    before = chains.walkers.copy()
    assert count_strays(structures, chains) == [1, 0] and restart_strays(structures, chains) == 1
    assert np.argwhere((chains.walkers != before).any(axis=(2, 3, 4))).tolist() == [[0, 5]]
    assert count_strays(structures, chains) == [0, 0]
