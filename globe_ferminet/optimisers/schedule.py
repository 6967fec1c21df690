"""The learning rate against the step."""

import dataclasses

from globe_ferminet.constraints import NonNegative

_TIMED_COOL_DOWN = 0.3


@dataclasses.dataclass(frozen=True)
class Schedule:
    rate: NonNegative = 0.0  # 0 takes the optimiser's default
    delay: float = 300.0
    decay: NonNegative = 1.0

    def at(self, step: int, default: float = 0.0) -> float:
        return (self.rate or default) / (1 + step / self.delay) ** self.decay


def cooling(step: int, steps: int, share: float) -> float:
    """A factor of the rate that falls from 1 to nearly 0 over the last `share` of the steps."""
    return min((steps - step) / (share * steps + 1), 1)


def timed_cooling(time_left: float, share: float) -> float:
    """`cooling` by the share of the time that is left. A timed run always cools down."""
    return min(time_left / (share or _TIMED_COOL_DOWN), 1)
