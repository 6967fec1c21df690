"""The networks that `network.network_type` can name."""

import dataclasses
from collections.abc import Callable

from globe_ferminet.errors import InputError
from globe_ferminet.networks.embedding import Embedding
from globe_ferminet.networks.family import Family
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.globe.family import ENTRIES, Entry, GlobeFamily, GlobeKeys
from globe_ferminet.networks.guided.family import GUIDED, GuidedFamily
from globe_ferminet.networks.guided.settings import GuidedKeys

__all__ = ["Embedding", "Generated", "register_network"]

FERMINET_NETWORKS = ("ferminet", "psiformer")
_BUILT_IN = (*FERMINET_NETWORKS, *ENTRIES, GUIDED)


@dataclasses.dataclass(frozen=True)
class NetworkSettings(GuidedKeys, GlobeKeys):
    """The `network` section of the config."""

    @property
    def family(self) -> Family:
        return GuidedFamily(self) if self.network_type == GUIDED else GlobeFamily(self)

    def reads(self, key: str) -> bool:
        """False for a config key that belongs to another family."""
        owned = key.startswith(GuidedFamily.own_keys + GlobeFamily.own_keys)
        return not owned or key.startswith(self.family.own_keys)


def register_network(
    name: str, make_embedding: Callable[[NetworkSettings], Embedding], *, globe: bool = True
) -> None:
    """Makes a network selectable. With `globe=False` its tensors are free parameters."""
    if name in _BUILT_IN:
        raise InputError(f"The network name {name!r} is taken. Choose another.")
    ENTRIES[name] = Entry(make_embedding, globe)


def network_names() -> list[str]:
    return [*ENTRIES, GUIDED]
