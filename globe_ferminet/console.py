"""What a run shows while it works: log lines, and a progress bar where there is a terminal."""

import contextlib
import logging
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from globe_ferminet.moments import Moments, running_estimate
from globe_ferminet.text import duration, format_energy, printable

_PACKAGE = logging.getLogger("globe_ferminet")
_LINE_SECONDS, _BAR_SECONDS = 10.0, 0.5
_SHOWN, _WINDOW = 8, 50


class _Screen(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + printable(record.getMessage()), file=sys.stderr)


class _File(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        # A full disk is reported once, by the write that matters.
        with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            print(printable(self.format(record)), file=file)


class _Caller(logging.Handler):
    """Passes messages on to where the caller's logging would have sent them."""

    def __init__(self) -> None:
        super().__init__(_PACKAGE.getEffectiveLevel())
        self._route = logging.Logger(_PACKAGE.name)
        self._route.handlers = _PACKAGE.handlers
        self._route.parent = _PACKAGE.parent if _PACKAGE.propagate else None

    def emit(self, record: logging.LogRecord) -> None:
        self._route.callHandlers(record)


@contextlib.contextmanager
def _handled_by(handlers: list[logging.Handler]) -> Iterator[None]:
    folx = logging.getLogger("folx")  # it reports every operation that it traces
    before = _PACKAGE.level, folx.level, _PACKAGE.propagate, _PACKAGE.handlers
    _PACKAGE.setLevel(min(logging.INFO, _PACKAGE.getEffectiveLevel()))
    folx.setLevel(folx.level or logging.WARNING)
    _PACKAGE.propagate, _PACKAGE.handlers = False, handlers
    try:
        yield
    finally:
        _PACKAGE.setLevel(before[0])
        folx.setLevel(before[1])
        _PACKAGE.propagate, _PACKAGE.handlers = before[2:]


def on_screen() -> contextlib.AbstractContextManager[None]:
    """Logs as the commands do: plain lines on standard error, past the host's log format."""
    return _handled_by([_Screen()])


def logging_to(path: Path | None, shown: bool = True) -> contextlib.AbstractContextManager[None]:
    """Adds a file to the caller's handlers. A caller who has none gets the screen."""
    handlers: list[logging.Handler] = [_File(path) if path else logging.NullHandler()]
    if shown:
        handlers.append(_Caller() if _PACKAGE.hasHandlers() else _Screen())
    return _handled_by(handlers)


class Progress(contextlib.AbstractContextManager["Progress"]):
    def __init__(
        self,
        title: str,
        total: int,
        done: int = 0,
        names: Sequence[str] = (),
        earlier: Sequence[Sequence[Moments]] | None = None,
    ) -> None:
        """A `total` of 0 is unknown. Energies are shown as the mean of the last steps.

        With each molecule's `earlier` steps at the same parameters, they are the mean of all.
        """
        self._title, self._total, self._done, self._names = title, total, done, names
        self._recent: defaultdict[int, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_WINDOW if earlier is None else None)
        )
        for molecule, steps in enumerate(earlier or ()):
            self.record([molecule] * len(steps), Moments(*np.reshape(steps, (-1, 4)).T))
        self._shown_at = -np.inf
        self._times: deque[float] = deque(maxlen=_WINDOW)
        self._bars = []
        if sys.stderr.isatty():
            self._bars = [
                tqdm(
                    desc=title,
                    total=total or None,
                    initial=done,
                    unit="step",
                    leave=False,
                    dynamic_ncols=True,
                )
            ]
            self._bars += [tqdm(bar_format="  {desc}", leave=False) for _ in names[:_SHOWN]]

    def record(self, molecules: Sequence[int], stats: Moments) -> None:
        for molecule, energy, error in zip(molecules, stats.energy, stats.error, strict=True):
            if np.isfinite(error):
                self._recent[molecule].append((energy, error))

    def extend(self, steps: int) -> None:
        self._total += steps
        if self._bars:
            self._bars[0].total = self._total

    def seconds_left(self) -> float | None:
        """The time to the total, if that is known, at the pace of the last steps."""
        if not self._total or len(self._times) < 2:
            return None
        return (self._total - self._done) * float(np.median(np.diff(self._times)))

    def advance(self, note: str = "", seconds_left: float | None = None) -> None:
        """Counts a step. `seconds_left` is until a deadline, which may come before the total."""
        self._done += 1
        self._times.append(time.monotonic())
        if self._bars:
            self._bars[0].update()
        due = time.monotonic() - self._shown_at > (_BAR_SECONDS if self._bars else _LINE_SECONDS)
        if not (due or self._done == self._total):
            return
        self._shown_at = time.monotonic()
        energies = [
            f"{printable(self._names[molecule])} "
            f"{format_energy(*running_estimate(*np.array(recent).T))}"
            for molecule, recent in sorted(self._recent.items())[:_SHOWN]
        ]
        # A bar with a total shows its own estimate.
        ends = [x for x in (seconds_left, None if self._bars else self.seconds_left()) if x]
        note = "  ".join(filter(None, [note, f"{duration(min(ends))} left" if ends else ""]))
        if self._bars:
            self._bars[0].set_postfix_str(note)
            for bar, text in zip(self._bars[1:], energies, strict=False):
                bar.set_description_str(text)
        else:
            count = f"{self._done}/{self._total}" if self._total else self._done
            parts = [f"{self._title} {count}", note, *energies]
            _PACKAGE.info("%s", "  ".join(filter(None, parts)))

    def __exit__(self, *_: object) -> None:
        for bar in reversed(self._bars):
            bar.close()
