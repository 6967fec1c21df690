"""Sorts molecules into a few padded shapes, and picks the ones for each step."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from globe_ferminet.networks.system import Shape, covering

MAX_WASTE = 1.5  # padded work over true work
_LARGE_SET, _WASTE_IN_A_LARGE_SET = 100, 1.25  # its long run repays the compiling of more shapes


class Bucket(NamedTuple):
    shape: Shape
    members: tuple[int, ...]
    quota: int  # members in each step


@dataclasses.dataclass(frozen=True)
class Plan:
    """Every step takes the same number of molecules from each bucket, so no shape changes."""

    buckets: tuple[Bucket, ...]
    walkers: int  # per molecule

    @property
    def shape(self) -> Shape:
        """The shape at which the generator runs: all orbital columns, but no active space."""
        return covering(bucket.shape for bucket in self.buckets)._replace(active=0)

    @property
    def molecules_per_step(self) -> int:
        return sum(bucket.quota for bucket in self.buckets)

    @property
    def rounds(self) -> int:
        """Steps until every molecule has had a turn."""
        return max(math.ceil(len(bucket.members) / bucket.quota) for bucket in self.buckets)

    @property
    def rows(self) -> list[slice]:
        """Where each bucket stands in a minibatch."""
        ends = itertools.accumulate(bucket.quota for bucket in self.buckets)
        return [slice(end - b.quota, end) for b, end in zip(self.buckets, ends, strict=True)]

    def minibatch(self, step: int) -> list[int]:
        return [
            members[(step * quota + slot) % len(members)]
            for _, members, quota in self.buckets
            for slot in range(quota)
        ]


def work(shape: Shape) -> int:
    """Relative cost of a walker: Jacobians, determinants and a fixed part."""
    electrons = 2 * shape.orbitals
    size = shape.window.size if shape.virtuals else 0
    determinants = electrons * (2 * electrons * shape.virtuals + size * (size + 40) // 10)
    return electrons * (electrons + 2 * shape.atoms) * (electrons + 20) + determinants + 500


def make_plan(
    shapes: Sequence[Shape], batch_size: int, molecules_per_step: int, devices: int, states: int = 1
) -> Plan:
    """The `states` of a molecule follow each other in `shapes`, and so they do in every step."""
    if states > 1:
        shared = [covering(shapes[k : k + states]) for k in range(0, len(shapes), states)]
        plan = make_plan(shared, batch_size // states, molecules_per_step // states, devices)
        expanded = [
            Bucket(
                shape, tuple(m * states + k for m in members for k in range(states)), quota * states
            )
            for shape, members, quota in plan.buckets
        ]
        return Plan(tuple(expanded), plan.walkers)
    limit = max(1, min(molecules_per_step, len(shapes), batch_size // (2 * devices)))
    groups = _fewest_groups(Counter(shapes), limit)
    order = (
        np.random.default_rng(0).permutation(len(shapes))
        if limit < len(shapes)
        else range(len(shapes))
    )
    members = [tuple(int(i) for i in order if shapes[i] in group) for group in groups]
    quotas = [1] * len(groups)
    while sum(quotas) < limit:
        quotas[max(range(len(groups)), key=lambda k: len(members[k]) / quotas[k])] += 1
    buckets = tuple(map(Bucket, map(covering, groups), members, quotas))
    return Plan(buckets, max(batch_size // limit // devices, 1) * devices)


def _fewest_groups(counts: Counter[Shape], limit: int) -> list[list[Shape]]:
    """Merges the two groups that waste least, for as long as the total waste stays in bounds."""

    def padded(group: list[Shape]) -> int:
        return work(covering(group)) * sum(counts[shape] for shape in group)

    def oversampled(group: list[Shape]) -> bool:
        """One place in every step would give its members over twice their share of the turns."""
        return 2 * limit * sum(counts[shape] for shape in group) < counts.total()

    groups = [[shape] for shape in sorted(counts, key=work)]
    waste = _WASTE_IN_A_LARGE_SET if counts.total() > _LARGE_SET else MAX_WASTE
    spare = (waste - 1) * sum(map(padded, groups))
    while len(groups) > 1:
        merges = sorted(
            (padded(a + b) - padded(a) - padded(b), a, b)
            for a, b in itertools.combinations(groups, 2)
        )
        if merges[0][0] > spare and len(groups) <= limit:
            merges = [merge for merge in merges if any(map(oversampled, merge[1:]))]
        if not merges:
            break
        extra, first, second = merges[0]
        spare -= extra
        first += second
        groups.remove(second)
    return groups
