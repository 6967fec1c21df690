"""Prepares `guided_moon`: each molecule needs its reference wave function, and no bonds."""

import dataclasses
import functools
from collections.abc import Sequence

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.given import has_active_space, space_of
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.networks.family import Family
from globe_ferminet.networks.guided.network import GuidedMoon
from globe_ferminet.networks.guided.settings import GuidedKeys
from globe_ferminet.structures.neighbours import Anchor
from globe_ferminet.structures.structure import Structure, plain_structure

GUIDED = "guided_moon"
_network = functools.lru_cache(maxsize=64)(GuidedMoon)


@dataclasses.dataclass(frozen=True)
class GuidedFamily(Family):
    keys: GuidedKeys

    own_keys = ("network.guided.",)
    fixed_values = {"pretrain.iterations": 0}
    additions = ("network.guided.doubles",)
    continuous = False  # the lowest mean field may become another solution in any step
    stray_cure = "on this geometry, with --init"

    def structure(self, molecule: Molecule, anchor: Anchor | None = None) -> Structure:
        return plain_structure(molecule)

    def network(
        self, molecules: Sequence[Molecule], pseudopotentials: bool, states: int
    ) -> GuidedMoon:
        return _network(self.keys.guided, self.keys.moon, states)

    def problems(self, structures: Sequence[Structure], states: StateSettings) -> list[Problem]:
        return [Problem(structure, self.keys.guided, states) for structure in structures]

    def refuse_unfit(self, states: StateSettings, molecules: Sequence[Molecule]) -> None:
        for molecule in molecules:
            own = molecule.pyscf_solution
            if has_active_space(own) and states.given_space not in (None, space := space_of(own)):
                raise InputError(
                    f"PySCF's solution for {molecule.name!r} has {space.electrons} active "
                    f"electrons in {space.orbitals} orbitals, and system.active_space is "
                    f"{states.active_space!r}. Give the molecule without that solution, or train "
                    "with system.active_space=auto."
                )
