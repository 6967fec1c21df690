"""Where pretraining measures its error."""

import jax
import numpy as np
import pytest

from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.networks.system import Shape, make_system
from globe_ferminet.pretraining.loss import put_in_cores
from globe_ferminet.structures.structure import make_structure


def test_the_asked_share_of_electrons_is_put_beside_every_nucleus_and_the_rest_stay():
    structure = make_structure(diatomic("H", "H", 6.0, "stretched"))
    system, nuclei = make_system(structure, Shape(2, 3)), structure.coords
    points = jax.vmap(lambda key: put_in_cores(system, np.full((2, 2, 3), 50, "f4"), 0.2, key))(
        jax.random.split(jax.random.PRNGKey(0), 1000)
    ).reshape(-1, 3)
    beside = np.linalg.norm(points[:, None] - nuclei, axis=-1) < 1.5
    assert beside.mean(axis=0) == pytest.approx([0.1, 0.1], abs=0.02)
    assert (points[~beside.any(axis=1)] == 50).all()
