"""Turns SIGTERM and Ctrl-C into a request that the run honours between steps."""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import jax

from globe_ferminet.parallel.compile_waits import COMPILE_WAITS
from globe_ferminet.parallel.hosts import largest_over_hosts

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 0.05


class Interrupts(contextlib.AbstractContextManager["Interrupts"]):
    """Defers signals to `check`, but for a second Ctrl-C, or while a lone process compiles."""

    def __enter__(self) -> "Interrupts":
        self._received = self._stopped_by = 0
        self._on_wait, self._on_unraisable = COMPILE_WAITS.on_wait, sys.unraisablehook
        self._retry: threading.Timer | None = None
        self._previous: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            self._previous = {
                n: signal.signal(n, self._note) for n in (signal.SIGINT, signal.SIGTERM)
            }
            COMPILE_WAITS.on_wait, sys.unraisablehook = self._stop_waiting, self._signal_again
        return self

    def _note(self, number: int, _frame: Any) -> None:
        if self._received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self._received = number
        if COMPILE_WAITS.active:
            self._stop_waiting()

    def _stop_waiting(self) -> None:
        """Stops without saving, since a step is under way. Several processes must stop together."""
        if self._received and jax.process_count() == 1:
            self._stop(self._received)

    def _signal_again(self, lost: Any) -> None:
        """Resends a signal whose exception Python dropped in a finaliser, as happens in tracing."""
        if self._stopped_by and lost.exc_type in (KeyboardInterrupt, SystemExit):
            self._retry = threading.Timer(_RETRY_SECONDS, os.kill, [os.getpid(), self._stopped_by])
            self._retry.start()
        else:
            self._on_unraisable(lost)

    def _stop(self, number: int) -> NoReturn:
        self._stopped_by = number
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number) from None

    def check(self, save: Callable[[], None] | None = None) -> None:
        """Saves and stops if any process has had a signal."""
        [number] = largest_over_hosts([self._received])
        if number:
            if save:
                save()
            self._stop(number)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._previous:
            COMPILE_WAITS.on_wait, sys.unraisablehook = self._on_wait, self._on_unraisable
            if self._retry:
                self._retry.cancel()
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._stopped_by:
            name = signal.Signals(self._stopped_by).name
            _log.info("Stopped by %s. Run the same command to go on.", name)
            if kind not in (KeyboardInterrupt, SystemExit):  # tracing can turn it into another
                self._stop(self._stopped_by)
