"""The networks that `network.network_type` can name."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.structure import Structure, make_structure
from globe_ferminet.constraints import NonNegative
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.active_space import StateSettings
from globe_ferminet.mean_field.guided_structure import ONE_DETERMINANT, guided_structure
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.networks.cores import Cores, CoreSettings
from globe_ferminet.networks.embedding import Embedding
from globe_ferminet.networks.generated import Generated, free_parameters
from globe_ferminet.networks.globe import GlobeSettings, globe
from globe_ferminet.networks.guided import GuidedMoon, GuidedSettings
from globe_ferminet.networks.moon import MoonSettings, make_moon
from globe_ferminet.networks.network import Network
from globe_ferminet.networks.system import Shape
from globe_ferminet.networks.two_stream import TwoStreamSettings, make_two_stream

__all__ = ["Embedding", "Generated", "register_network"]

FERMINET_NETWORKS = ("ferminet", "psiformer")
GUIDED = "guided_moon"


@dataclasses.dataclass(frozen=True)
class NetworkSettings:
    """The `network` section of the config."""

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
    guided: GuidedSettings = GuidedSettings()

    @property
    def is_guided(self) -> bool:
        return self.network_type == GUIDED

    @property
    def transfers(self) -> bool:
        """Whether its weights serve molecules and geometries that it has not trained on."""
        return self.is_guided or lookup(self.network_type).globe

    def structure(self, molecule: Molecule, states: StateSettings = ONE_DETERMINANT) -> Structure:
        if self.is_guided:
            return guided_structure(molecule, self.guided, states)
        return make_structure(molecule, self.fragment_frame, self.anchored_frame)


class Entry(NamedTuple):
    make_embedding: Callable[[NetworkSettings], Embedding]
    globe: bool


_ENTRIES = {
    "globe_moon": Entry(lambda settings: make_moon(settings.moon), globe=True),
    "globe_ferminet": Entry(lambda settings: make_two_stream(settings.ferminet), globe=True),
    "moon": Entry(lambda settings: make_moon(settings.moon), globe=False),
}


def register_network(
    name: str, make_embedding: Callable[[NetworkSettings], Embedding], *, globe: bool = True
) -> None:
    """Makes a network selectable. With `globe=False` its tensors are free parameters."""
    if name in (*FERMINET_NETWORKS, GUIDED, "globe_moon", "globe_ferminet", "moon"):
        raise InputError(f"The network name {name!r} is taken. Choose another.")
    _ENTRIES[name] = Entry(make_embedding, globe)


def network_names() -> list[str]:
    return [*_ENTRIES, GUIDED]


def lookup(name: str) -> Entry:
    if name not in _ENTRIES:
        raise InputError(
            f"network.network_type {name!r} is not one of {', '.join(network_names())}. "
            "FermiNet's own networks train one molecule at a time: use `compare` or extend.py for "
            "those. A network of your own must be registered first."
        )
    return _ENTRIES[name]


def make_network(
    settings: NetworkSettings,
    molecules: int,
    capacity: Shape,
    pseudopotentials: bool = False,
    states: int = 1,
) -> TrainableAnsatz:
    """`molecules` and `capacity` describe the training set; they only size free parameters."""
    if settings.is_guided:
        return _guided(settings.guided, settings.moon, states)
    entry = lookup(settings.network_type)
    free = None if entry.globe else (molecules, capacity)
    return _network(entry, settings, free, pseudopotentials)


# Equal networks are one object, and so share their traces.
_guided = functools.lru_cache(maxsize=64)(GuidedMoon)


@functools.lru_cache(maxsize=64)
def _network(
    entry: Entry, settings: NetworkSettings, free: tuple[int, Shape] | None, pseudopotentials: bool
) -> Network:
    generator = (
        functools.partial(free_parameters, molecules=free[0], capacity=free[1])
        if free
        else functools.partial(globe, settings=settings.globe)
    )
    cores = Cores(**dataclasses.asdict(settings.cores), pseudopotentials=pseudopotentials)
    return Network(
        entry.make_embedding(settings),
        generator,
        settings.determinants,
        cores,
        settings.determinant_spread,
        settings.slowest_decay,
    )
