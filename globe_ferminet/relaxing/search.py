"""Moves a cloud of geometries downhill."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import stats

from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.structures.motions import free_motions

PLACES = 4  # geometries in a cloud
_STRAIN = 0.1
# A model is best at the centre of its training, which adds curvature unless the cloud is wide.
_CLOUD = 1.6  # in spans
_STRAIGHT, _TRUST, _DRIFT = 0.05, 0.1, 0.0015  # of the shortest distance
_LONGEST_SPAN = 2.0  # of the strain times the shortest distance
_FIRST_DOUBT = 0.3  # bohr
_SOFTEST = 0.03  # hartree / bohr²
_CHANCE = 0.01


class Measured(NamedTuple):
    mean: Float[np.ndarray, " d"]
    covariance: Float[np.ndarray, "d d"]

    def times(self, matrix: np.ndarray) -> "Measured":
        return Measured(self.mean @ matrix, matrix.T @ self.covariance @ matrix)

    def within_noise(self, further: np.ndarray) -> bool:
        """Whether the mean is consistent with zero, given a `further` covariance."""
        weights = np.linalg.pinv(self.covariance + further, rcond=1e-6)
        return bool(stats.chi2.sf(self.mean @ weights @ self.mean, len(weights)) > _CHANCE)


def compliance(hessian: np.ndarray, softest: float = _SOFTEST) -> np.ndarray:
    """An inverse of the Hessian whose Newton steps go downhill, and stay finite on soft modes."""
    curvatures, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return vectors / np.maximum(np.abs(curvatures), softest) @ vectors.T


@dataclasses.dataclass
class Search:
    """The state of the search for a minimum, in frame coordinates. Checkpoints store its fields."""

    centre: Float[np.ndarray, "M 3"]
    doubt: Float[np.ndarray, "3M 3M"]  # the covariance of the minimum about the centre
    cloud: Float[np.ndarray, "places M 3"]
    frozen: Bool[np.ndarray, " M"]
    strain: float = _STRAIN  # by which one span changes the distances between atoms

    @classmethod
    def starting_at(cls, coords: np.ndarray, frozen: np.ndarray) -> "Search":
        search = cls(coords, _FIRST_DOUBT**2 * np.eye(coords.size), coords[None], frozen)
        search.draw_cloud(np.random.default_rng(0))
        return search

    @property
    def shortest(self) -> float:
        return distance_matrix(self.centre)[np.triu_indices(len(self.centre), 1)].min()

    @property
    def modes(self) -> Float[np.ndarray, "3M d"]:
        """Orthonormal internal modes, bends first. A nearly straight molecule counts as linear."""
        free = free_motions(self.centre, self.frozen, linear_within=_STRAIGHT * self.shortest)
        strains = _strains(self.centre) @ free
        return free @ np.linalg.eigh(strains.T @ strains)[1]

    @property
    def spans(self) -> Float[np.ndarray, " d"]:
        """The displacement along each mode for the Hessian, in bohr. Soft modes need long ones."""
        strains = np.linalg.norm(_strains(self.centre) @ self.modes, axis=0)
        return self.strain / np.maximum(strains, 1 / (_LONGEST_SPAN * self.shortest))

    def covers(self, coords: np.ndarray) -> bool:
        """Whether the geometry lies in the box from which the last cloud was drawn."""
        shift = coords - self.cloud.mean(axis=0)
        inside = np.abs(shift.ravel() @ self.modes) < _CLOUD * self.spans
        return bool(inside.all() and (np.abs(shift[self.frozen]) < self.spans.min()).all())

    def draw_cloud(self, rng: np.random.Generator) -> None:
        """Draws the cloud: opposite pairs of geometries, uniform in a box about the centre."""
        edges = (self.modes * self.spans * _CLOUD).T
        half = rng.uniform(-1, 1, (PLACES // 2, len(edges))) @ edges
        self.cloud = self.centre + np.vstack([half, -half]).reshape(PLACES, -1, 3)

    def advance(self, forces: Measured, hessian: Float[np.ndarray, "d d"]) -> None:
        """Takes a Newton step, damped by a Kalman gain so that noise moves the centre ever less."""
        modes = self.modes
        newton, doubt = forces.times(modes @ compliance(hessian)), modes.T @ self.doubt @ modes
        if not newton.within_noise(doubt):
            doubt += np.outer(newton.mean, newton.mean)
        gain = doubt @ np.linalg.inv(doubt + newton.covariance)
        wanted = gain @ newton.mean
        step = wanted / max(np.linalg.norm(wanted) / (_TRUST * self.shortest), 1)
        # The Hessian is rough, and the minimum itself moves while the model learns.
        doubt += np.outer(wanted, wanted) / 4 - gain @ doubt
        self.doubt = modes @ doubt @ modes.T + (_DRIFT * self.shortest) ** 2 * np.eye(len(modes))
        self.centre = self.centre + (modes @ step).reshape(-1, 3)


def _strains(coords: Float[np.ndarray, "M 3"]) -> Float[np.ndarray, "pairs 3M"]:
    """The gradients of the logarithms of all interatomic distances."""
    first, second = np.triu_indices(len(coords), 1)
    vectors, atoms = coords[first] - coords[second], np.eye(len(coords))
    gradients = vectors / np.sum(vectors**2, axis=1, keepdims=True)
    return ((atoms[first] - atoms[second])[..., None] * gradients[:, None]).reshape(len(first), -1)
