"""The keys of `kfac.py`, apart from it because kfac-jax takes a second to import."""

import dataclasses

from globe_ferminet.constraints import Fraction


@dataclasses.dataclass(frozen=True)
class KfacSettings:
    damping: float = 1e-3
    cov_ema_decay: Fraction = 0.95
    norm_constraint: float = 1e-3
    invert_every: int = 1
