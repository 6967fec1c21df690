"""Prepares the paper's networks: each molecule needs its frame and its localised orbitals."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.constraints import NonNegative
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.problem import needs_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.networks.cores import Cores, CoreSettings
from globe_ferminet.networks.embedding import Embedding
from globe_ferminet.networks.family import Family
from globe_ferminet.networks.generated import free_parameters
from globe_ferminet.networks.globe.generator import GlobeSettings, globe
from globe_ferminet.networks.globe.network import Network
from globe_ferminet.networks.globe.two_stream import TwoStreamSettings, make_two_stream
from globe_ferminet.networks.moon import MoonSettings, make_moon
from globe_ferminet.networks.system import Shape, covering, shape_of
from globe_ferminet.structures.neighbours import Anchor, like, same_species
from globe_ferminet.structures.orbitals import fragments
from globe_ferminet.structures.structure import Structure, make_structure


@dataclasses.dataclass(frozen=True)
class GlobeKeys:
    """The keys of the `network` section that this family reads."""

    network_type: str = "globe_moon"
    determinants: int = 16
    determinant_spread: float = 1.0
    slowest_decay: NonNegative = 0.0
    fragment_frame: bool = False
    anchored_frame: bool = False
    cores: CoreSettings = CoreSettings()
    moon: MoonSettings = MoonSettings()
    globe: GlobeSettings = GlobeSettings()
    ferminet: TwoStreamSettings = TwoStreamSettings()


class Entry(NamedTuple):
    make_embedding: Callable[[Any], Embedding]  # from the `network` section
    globe: bool  # without it, each molecule of the training set has parameters of its own


ENTRIES = {
    "globe_moon": Entry(lambda keys: make_moon(keys.moon), globe=True),
    "globe_ferminet": Entry(lambda keys: make_two_stream(keys.ferminet), globe=True),
    "moon": Entry(lambda keys: make_moon(keys.moon), globe=False),
}


@dataclasses.dataclass(frozen=True)
class GlobeFamily(Family):
    """FermiNet's own networks count as members in `compare`, but have no entry."""

    keys: GlobeKeys

    own_keys = (
        "network.determinant", "network.slowest_decay", "network.fragment_frame",
        "network.anchored_frame", "network.cores.", "network.globe.", "pretrain.",
        "network.ferminet.hidden_dims", "mcmc.init_width", "system.pp.basis",
    )  # fmt: skip
    continuous = True
    stray_cure = "with network.slowest_decay=0.5, as the defaults do"

    @property
    def entry(self) -> Entry:
        if (name := self.keys.network_type) not in ENTRIES:
            raise InputError(
                f"network.network_type {name!r} is not one of {', '.join(ENTRIES)}, guided_moon. "
                "FermiNet's own networks train one molecule at a time: use `compare` or extend.py "
                "for those. A network of your own must be registered first."
            )
        return ENTRIES[name]

    @property
    def transfers(self) -> bool:
        return self.entry.globe

    def structure(self, molecule: Molecule, anchor: Anchor | None = None) -> Structure:
        if not (anchor and same_species(anchor.start, molecule)):
            return make_structure(molecule, self.keys.fragment_frame, self.keys.anchored_frame)
        start = self.structure(anchor.start)
        centre = start.frame.apply(np.array(anchor.centre.coords))[start.order]
        return like(start.moved_to(centre), molecule)

    def network(
        self, molecules: Sequence[Molecule], pseudopotentials: bool, states: int
    ) -> Network:
        if self.transfers:
            return _network(self.entry, self.keys, None, pseudopotentials)
        capacity = covering(shape_of(self.structure(molecule)) for molecule in molecules)
        return _network(self.entry, self.keys, (len(molecules), capacity), pseudopotentials)

    def refuse_unfit(self, states: StateSettings, molecules: Sequence[Molecule]) -> None:
        if needs_reference(states, molecules):
            raise InputError(
                "Excited states, an active space and PySCF's solutions need the network "
                f"guided_moon, and this model is {self.keys.network_type}. Train a new one, with "
                "network.network_type=guided_moon and no such --init."
            )

    def warnings(self, molecule: Molecule) -> list[str]:
        """Warns of distant fragments, unless the keys make their energies add up exactly."""
        sizes = np.unique(fragments(np.array(molecule.coords)), return_counts=True)[1]
        additive = self.keys.fragment_frame and self.keys.determinant_spread < 1
        if len(sizes) == 1 or (additive and np.count_nonzero(sizes > 1) <= 1):
            return []
        return [
            "it has distant fragments, and the model is not exactly size consistent; train on the "
            "whole, or add the energies of the fragments alone"
        ]


@functools.lru_cache(maxsize=64)
def _network(
    entry: Entry, keys: GlobeKeys, free: tuple[int, Shape] | None, pseudopotentials: bool
) -> Network:
    generator = (
        functools.partial(free_parameters, molecules=free[0], capacity=free[1])
        if free
        else functools.partial(globe, settings=keys.globe)
    )
    cores = Cores(**dataclasses.asdict(keys.cores), pseudopotentials=pseudopotentials)
    envelopes = keys.determinant_spread, keys.slowest_decay
    return Network(entry.make_embedding(keys), generator, keys.determinants, cores, *envelopes)
