"""Turns SIGTERM and Ctrl-C into a request that the run honours between steps."""

import contextlib
import logging
import signal
import threading
from collections.abc import Callable
from typing import Any

from globe_ferminet.parallel.hosts import largest_over_hosts

_log = logging.getLogger(__name__)


class Interrupts(contextlib.AbstractContextManager["Interrupts"]):
    """A second Ctrl-C acts at once."""

    def __enter__(self) -> "Interrupts":
        self._received = 0
        self._previous: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            self._previous = {
                n: signal.signal(n, self._note) for n in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def _note(self, number: int, _frame: Any) -> None:
        if self._received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self._received = number

    def check(self, save: Callable[[], None] | None = None) -> None:
        """Saves and stops if any host has had a signal."""
        [number] = largest_over_hosts([self._received])
        if number:
            if save:
                save()
            _log.info("Stopped by %s. Run the same command to go on.", signal.Signals(number).name)
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
