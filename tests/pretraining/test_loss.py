"""Where pretraining measures its error."""

import numpy as np
import pytest

from globe_ferminet.pretraining.loss import put_in_cores


def test_the_asked_share_of_electrons_is_put_beside_every_nucleus_and_the_rest_stay():
    walkers, nuclei = np.full((1000, 2, 2, 3), 50.0), np.array([[0, 0, 0], [6.0, 0, 0]])
    points = put_in_cores(walkers, nuclei, 0.2, np.random.default_rng(0)).reshape(-1, 3)
    beside = np.linalg.norm(points[:, None] - nuclei, axis=-1) < 1.5
    assert beside.mean(axis=0) == pytest.approx([0.1, 0.1], abs=0.02)
    assert (points[~beside.any(axis=1)] == 50).all()
