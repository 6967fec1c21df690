"""Adam and LAMB on the plain energy gradient."""

import dataclasses
from typing import Annotated, Any

import jax
import optax
from jaxtyping import Array

from globe_ferminet.constraints import Fraction, NonNegative, Range
from globe_ferminet.networks.scope import Layout, Params
from globe_ferminet.optimisers.interface import (
    Optimiser,
    Signal,
    energy_gradient,
    inner,
    zeros_like,
)
from globe_ferminet.optimisers.packing import make_packing
from globe_ferminet.optimisers.scores import Scores


@dataclasses.dataclass(frozen=True)
class AdamSettings:
    b1: Fraction = 0.9
    b2: Annotated[float, Range(below=1)] = 0.999
    eps: NonNegative = 1e-8
    eps_root: NonNegative = 0.0


def make_first_order(
    layouts: tuple[Layout, Layout], name: str, settings: AdamSettings
) -> Optimiser:
    packing = make_packing(layouts)
    transform = optax.scale_by_adam(**dataclasses.asdict(settings))
    if name == "lamb":
        transform = optax.chain(
            optax.clip_by_global_norm(1), transform, optax.scale_by_trust_ratio()
        )

    def update(
        params: Params, state: Any, scores: Scores, signal: Signal
    ) -> tuple[Params, Array, Any]:
        gradient = packing.unpack(energy_gradient(scores, signal.weights))
        direction, state = transform.update(gradient, state, params)
        change = optax.tree.scale(signal.rate, direction)
        return change, inner(change, change), state

    return Optimiser(
        packing, lambda params: zeros_like(jax.eval_shape(transform.init, params)), update
    )
