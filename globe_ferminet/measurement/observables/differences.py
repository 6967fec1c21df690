"""Energy differences between consecutive, nearby geometries, by correlated sampling.

The walkers of each geometry are warped to the other. Both sets then count as samples of the mixture
of the two densities (Bennett 1976), whose weights stay bounded at the nodes.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize, special

from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.chemistry.states import state_count
from globe_ferminet.errors import InputError
from globe_ferminet.hamiltonian.pseudopotential import projector_term
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.networks.system import Shape, System, make_system, pad_to, shape_of
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.sampling.warp import warp_weights
from globe_ferminet.structures.neighbours import Overlay, matching_slots, overlay, same_species
from globe_ferminet.structures.structure import Structure

_LARGEST_STRAIN = 0.25  # of any distance; within it, the warp from midway stays one to one
_NEWTON_STEPS = 8
_OWN, _PREVIOUS, _NEXT = range(3)


class Link(NamedTuple):
    """The map from one geometry to a neighbour, padded."""

    system: System  # the neighbour's, in its own frame
    half_way: Any  # (M, 3): half of each nucleus's displacement
    turn: Any  # the rotation; with `shift` and `atoms`, an `Overlay`
    shift: Any
    atoms: Any
    sources: Any  # (N,): for each of the neighbour's slots, the one that holds its electron here
    targets: Any  # and the reverse


def nearby(a: Structure, b: Structure) -> Overlay | None:
    if not same_species(a.molecule, b.molecule) or shape_of(a) != shape_of(b):
        return None
    fit = overlay(a, b)
    other = fit.pull_back(b.coords)
    strained = distance_matrix(other - a.coords) > _LARGEST_STRAIN * distance_matrix(
        (other + a.coords) / 2
    )
    return None if strained.any() else fit


def neighbouring_pairs(structures: Sequence[Structure]) -> list[Overlay | None]:
    """The overlay of each geometry on the next, if that is near. Refuses a set without any."""
    fits = [*map(nearby, structures, structures[state_count(one.molecule for one in structures) :])]
    if not any(fits):
        raise InputError(
            "Energy differences need consecutive geometries of one molecule whose distances "
            f"differ by less than {_LARGEST_STRAIN:.0%}. List such geometries in order, or "
            "leave out the observable `differences`."
        )
    return fits


def follow(system: System, link: Link, x: Float[Array, "N 3"]) -> tuple[Array, Array]:
    """A walker in the neighbour's frame and slots, and the logarithm of the map's Jacobian.

    It is warped back to the geometry midway, and on from there, so the reverse link undoes it.
    """

    def warp(midway: Array) -> tuple[Array, Array]:
        weights, gradients = warp_weights(midway, system.nuclei + link.half_way, system.real_atoms)
        return weights @ link.half_way, jnp.einsum("ma,imb->iab", link.half_way, gradients)

    def newton_step(_: Any, midway: Array) -> Array:
        shifts, strain = warp(midway)
        return midway - jnp.linalg.solve(unit - strain, (midway - shifts - x)[..., None])[..., 0]

    unit = jnp.eye(3, dtype=x.dtype)
    midway = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, x)
    shifts, strain = warp(midway)
    by_electron = jnp.log(jnp.linalg.det(unit + strain) / jnp.linalg.det(unit - strain))
    log_jacobian = jnp.sum(by_electron, where=system.occupied.reshape(-1))
    return ((midway + shifts) @ link.turn + link.shift)[link.sources], log_jacobian


def mixture_difference(
    first: Float[np.ndarray, "steps B 3"], second: Float[np.ndarray, "steps B 3"]
) -> tuple[float, list[Float[np.ndarray, " B"]]]:
    """E₂ - E₁ from the samples of both: ln(ψ₂² J / ψ₁²), E₁ and E₂.

    Also returns each walker's contribution to its error. Their squares sum to its variance.
    """
    both = np.concatenate([first, second])
    valid = np.isfinite(both).all(axis=-1)
    log_ratio, one, two = both[valid].T
    count = valid[len(first) :].sum()
    # The ratio of the norms gives each density the weight of its own samples.
    bounds = log_ratio.min() - 50, log_ratio.max() + 50
    norms = optimize.brentq(lambda c: special.expit(log_ratio - c).sum() - count, *bounds)
    share = special.expit(log_ratio - norms)
    weights = np.array([(1 - share) / (len(share) - count), share / count])
    energies = np.sum(weights * [one, two], axis=1)
    excess = np.array([one, two]) - energies[:, None]
    overlap = share * (1 - share)
    by_norms = -overlap @ (excess[0] / (len(share) - count) + excess[1] / count) / overlap.sum()
    pulls = np.zeros(valid.shape)
    pulls[valid] = weights[1] * excess[1] - weights[0] * excess[0] + by_norms * share
    by_walker = []
    for part, used in zip(*(np.split(x, [len(first)]) for x in (pulls, valid)), strict=True):
        centred = part.sum(axis=0) - used.sum(axis=0) * part.sum() / used.sum()
        by_walker.append(centred * np.sqrt(len(centred) / (len(centred) - 1)))
    return float(energies[1] - energies[0]), by_walker


class Differences(Observable):
    def __init__(self, structures: Sequence[Structure], places: Sequence[int]) -> None:
        """`places` are the molecules' `System.place`."""
        super().__init__(structures)
        self._places = places
        self._stride = state_count(one.molecule for one in structures)  # to the next geometry
        self._fits = neighbouring_pairs(structures)
        self._samples: list[list[np.ndarray]] = [[] for _ in structures]

    def inputs(self, molecule: int, shape: Shape, dtype: Any) -> Link:
        """The links to itself, the previous and the next geometry. A missing one is itself."""
        stride, ends = self._stride, [None] * self._stride
        before, after = [*ends, *self._fits, *ends][molecule::stride][:2]
        own = molecule, overlay(self.structures[molecule], self.structures[molecule])
        previous = (molecule - stride, before.inverse()) if before else own
        following = (molecule + stride, after) if after else own
        links = [self._link(molecule, *end, shape, dtype) for end in (own, previous, following)]
        return jax.tree.map(lambda *arrays: np.stack(arrays), *links)

    def _link(self, molecule: int, other: int, fit: Overlay, shape: Shape, dtype: Any) -> Link:
        here, there = self.structures[molecule], self.structures[other]
        n = len(here.orbitals)

        def padded(slots: np.ndarray) -> np.ndarray:
            spin, orbital = np.divmod(slots.reshape(2, n), n)
            return pad_to(spin * shape.orbitals + orbital, (2, shape.orbitals)).ravel()

        half_way = pad_to((fit.pull_back(there.coords) - here.coords) / 2, (shape.atoms, 3))
        whole_numbers = [
            pad_to(fit.atoms, (shape.atoms,)),
            padded(matching_slots(here, there)),
            padded(matching_slots(there, here)),
        ]
        return Link(
            make_system(there, shape, self._places[other], dtype),
            *(x.astype(dtype) for x in (half_way, fit.turn, fit.shift)),
            *(x.astype(np.int32) for x in whole_numbers),
        )

    @staticmethod
    def sample(site: Site, inputs: Link) -> Float[Array, "B 6"]:
        """ln(ψ² J) and E_L at each of the three geometries, with one quadrature for all."""
        spheres = site.spheres()

        def at(link: Link) -> Array:
            there = site.psi.of(link.system)

            def of_walker(x: Array) -> tuple[Array, Any, Array, Array]:
                y, log_jacobian = follow(site.psi.system, link, x)
                psi = there(y)
                return y, psi, 2 * psi[1] + log_jacobian, site.energy.local_term(there, y)

            moved, psi, log_density, energy = chunked_map(
                of_walker, site.chunks.laplacian, site.positions
            )
            if spheres:
                followed = spheres._replace(
                    electron=link.targets[spheres.electron],
                    atom=link.atoms[spheres.atom],
                    directions=spheres.directions @ link.turn,
                )
                chunk = max(site.chunks.forward // spheres.directions.shape[1], 1)
                term = functools.partial(projector_term, there)
                own = tuple(array[spheres.walker] for array in psi)
                terms = chunked_map(term, chunk, moved[spheres.walker], followed, own)
                energy = spheres.add_to(energy, terms)
            return jnp.stack([log_density, energy], axis=1)

        with cpu_kernels():
            return jnp.hstack(jax.lax.map(at, inputs))

    def add(self, molecule: int, samples: Float[np.ndarray, "B 6"]) -> None:
        super().add(molecule, samples)
        self._samples[molecule].append(samples.reshape(-1, 3, 2))

    def to_store(self, molecule: int) -> dict[str, Any]:
        samples = self._samples[molecule]
        return super().to_store(molecule) | {"samples": np.array(samples) if samples else None}

    def restore(self, molecule: int, stored: dict[str, np.ndarray]) -> None:
        super().restore(molecule, stored)
        self._samples[molecule] = list(stored["samples"])

    def result(self, molecule: int) -> dict[str, Any]:
        return self._relative.get(molecule, {})

    def warnings(self, molecule: int) -> list[str]:
        alone = "no nearby geometry is listed next to it, so it has no correlated difference"
        return [] if molecule in self._relative else [alone]

    def _pair(self, molecule: int, first: int, second: int) -> np.ndarray:
        log_density, energy = np.transpose(self._samples[molecule], (3, 2, 0, 1))
        columns = log_density[second] - log_density[first], energy[first], energy[second]
        return np.stack(columns, axis=-1)

    @functools.cached_property
    def _relative(self) -> dict[int, dict[str, Any]]:
        """Each energy relative to the lowest in its unbroken chain of neighbouring geometries."""
        results = {}
        breaks = [k + 1 for k, fit in enumerate(self._fits[:: self._stride]) if fit is None]
        by_state = np.arange(len(self.structures)).reshape(-1, self._stride).T
        for row in (row for curve in by_state for row in np.split(curve, breaks)):
            links = [
                mixture_difference(self._pair(a, _OWN, _NEXT), self._pair(b, _PREVIOUS, _OWN))
                for a, b in itertools.pairwise(row)
            ]
            energies = np.cumsum([0, *(difference for difference, _ in links)])
            lowest = int(energies.argmin())
            for place, molecule in enumerate(row if links else []):
                between = [pulls for _, pulls in links[min(place, lowest) : max(place, lowest)]]
                # A geometry in between lends its walkers to two links.
                leaving, arriving = [p[0] for p in between] + [0], [0] + [p[1] for p in between]
                variance = sum(np.sum((a + b) ** 2) for a, b in zip(leaving, arriving, strict=True))
                results[int(molecule)] = {
                    "relative_to": self.structures[row[lowest]].molecule.name,
                    "relative_energy": float(energies[place] - energies[lowest]),
                    "relative_energy_error": float(np.sqrt(variance)),
                }
        return results
