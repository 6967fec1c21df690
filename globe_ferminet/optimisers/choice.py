"""The optimisers that `optim.optimizer` can name."""

import dataclasses
from typing import Literal

from globe_ferminet.constraints import Count, NonNegative
from globe_ferminet.networks.scope import Layout
from globe_ferminet.optimisers.cg import CgSettings, make_cg
from globe_ferminet.optimisers.first_order import AdamSettings, make_first_order
from globe_ferminet.optimisers.interface import Optimiser
from globe_ferminet.optimisers.kfac_import import KfacSettings, require_kfac_jax
from globe_ferminet.optimisers.schedule import Schedule, cooling, timed_cooling
from globe_ferminet.optimisers.spring import SpringSettings, make_spring
from globe_ferminet.optimisers.walker_weights import WeightSettings

_DEFAULT_RATES = {"spring": 0.1, "cg": 0.1, "kfac": 0.05, "adam": 2e-3, "lamb": 2e-3, "none": 0.0}


@dataclasses.dataclass(frozen=True)
class UpdateSettings(WeightSettings):
    optimizer: Literal["spring", "cg", "kfac", "adam", "lamb", "none"] = "spring"
    iterations: Count = 1000
    cool_down: NonNegative = 0.0  # share of the steps
    spin_energy: NonNegative = 0.0  # hartree for each unit of S², added to the loss
    lr: Schedule = Schedule()
    spring: SpringSettings = SpringSettings()
    cg: CgSettings = CgSettings()
    kfac: KfacSettings = KfacSettings()
    adam: AdamSettings = AdamSettings()

    def rate_at(self, step: int, time_left: float | None = None) -> float:
        """`time_left` is a share of a time budget, which then replaces `iterations`."""
        rate = self.lr.at(step, _DEFAULT_RATES[self.optimizer])
        if time_left is not None:
            return rate * timed_cooling(time_left, self.cool_down)
        return rate * cooling(step, self.iterations, self.cool_down) if self.cool_down else rate


def make_optimiser(
    layouts: tuple[Layout, Layout], settings: UpdateSettings, samples: int
) -> Optimiser | None:
    """`samples` is the number of walkers in a step."""
    match settings.optimizer:
        case "none":
            return None
        case "spring":
            return make_spring(layouts, settings.spring)
        case "cg":
            return make_cg(layouts, settings.cg)
        case "kfac":
            require_kfac_jax()
            from globe_ferminet.optimisers.kfac import make_kfac

            return make_kfac(layouts, settings.kfac, samples)
    return make_first_order(layouts, settings.optimizer, settings.adam)
