"""A run's clock, which also shares a time budget among pretraining, training and evaluation."""

from globe_ferminet.parallel.deadlines import Deadline, now
from globe_ferminet.parallel.hosts import largest_over_hosts

_PRETRAINING = 0.15  # the most that pretraining takes of the time that is left after compiling


def training_share(relaxing: bool) -> float:
    """The share of a budget at which training ends. The rest is for measuring."""
    return 0.6 if relaxing else 0.85


class Clock:
    """Counts a run's time over all restarts. Without a budget, every deadline is None."""

    def __init__(self, minutes: float, began: float, relaxing: bool = False) -> None:
        """`began` is the present time less all that the run has lasted, over its restarts."""
        self._whole, self._training = Deadline(began, 60 * minutes), training_share(relaxing)

    def elapsed(self) -> float:
        return now() - self._whole.start

    def has_passed(self, seconds: float) -> bool:
        return bool(largest_over_hosts([self.elapsed() > seconds])[0])

    def pretraining(self) -> Deadline | None:
        if not self._whole.seconds:
            return None
        return Deadline(now(), _PRETRAINING * self._whole.seconds_left())

    def training(self) -> Deadline | None:
        if not self._whole.seconds:
            return None
        return self._whole._replace(seconds=self._training * self._whole.seconds)

    def evaluation(self) -> Deadline | None:
        """The evaluation's deadline. A late run still gets half its share, for its error bars."""
        if not self._whole.seconds:
            return None
        least = (1 - self._training) * self._whole.seconds / 2
        return Deadline(now(), max(self._whole.seconds_left(), least))
