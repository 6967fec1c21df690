"""What a family of networks tells the rest of the package, which never asks which one it has."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.structures.neighbours import Anchor
from globe_ferminet.structures.structure import Structure


class Family(abc.ABC):
    """Builds the structures and the network that a run's settings name."""

    # Prefixes of the config keys that no other family reads
    own_keys: ClassVar[tuple[str, ...]]
    # Keys of another family that have a meaning here at this one value
    fixed_values: ClassVar[Mapping[str, Any]] = {}
    # Switches of parts of ψ that start at zero, which a fine-tuning can therefore turn on
    additions: ClassVar[tuple[str, ...]] = ()
    # Whether ψ changes smoothly with the nuclei, so that walkers can follow them
    continuous: ClassVar[bool]
    # Advice on how to train away a spurious tail of ψ in which walkers were caught
    stray_cure: ClassVar[str]

    @property
    def transfers(self) -> bool:
        """Whether its parameters serve molecules and geometries that it has not trained on."""
        return True

    @abc.abstractmethod
    def structure(self, molecule: Molecule, anchor: Anchor | None = None) -> Structure:
        """The molecule in the frame that the network expects. `anchor` is a relaxation's."""

    @abc.abstractmethod
    def network(
        self, molecules: Sequence[Molecule], pseudopotentials: bool, states: int
    ) -> TrainableAnsatz:
        """The network for this training set. Equal ones are one object, and share their traces."""

    @abc.abstractmethod
    def refuse_unfit(self, states: StateSettings, molecules: Sequence[Molecule]) -> None:
        """Refuses states, active spaces and solutions of PySCF that it cannot honour."""

    def problems(self, structures: Sequence[Structure], states: StateSettings) -> list[Problem]:
        """What PySCF must solve before the network can run: one for each structure, or none."""
        return []

    def warnings(self, molecule: Molecule) -> list[str]:
        """What the form of ψ lacks for this molecule, at any parameters."""
        return []
