"""Time limits on which all processes agree, so that they take the same number of steps."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from globe_ferminet.parallel.hosts import largest_over_hosts

_TICKS = 100  # in a second
_LEAST_PAUSE = 20  # times as long as saving took


def now() -> float:
    return time.monotonic()


def agreed_seconds(since: float) -> float:
    """The time that has passed, the same in every process, so that all take the same steps."""
    return largest_over_hosts([round(_TICKS * (now() - since))])[0] / _TICKS


class Deadline(NamedTuple):
    """The time that one phase of a run may take."""

    start: float  # on this process's monotonic clock
    seconds: float

    def seconds_left(self) -> float:
        return self.seconds - agreed_seconds(self.start)

    def share_left(self) -> float:
        return self.seconds_left() / self.seconds if self.seconds > 0 else 0.0


class Pacer:
    """Says when to save again, so that saving takes only a small share of the time."""

    def __init__(self, pause: float = 0.0) -> None:
        self._pause, self._next = pause, now() + pause

    def is_due(self) -> bool:
        return now() >= self._next

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        began = now()
        yield
        self._next = now() + max(self._pause, _LEAST_PAUSE * (now() - began))
