"""Knows when the process waits for tracing or for the compiler, and says so if that takes long."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator

_log = logging.getLogger(__name__)


class CompileWaits:
    """The waits of all threads. Those with under `gap` seconds between them count as one."""

    def __init__(self, patience: float = 3.0, gap: float = 2.0) -> None:
        self.patience, self._gap = patience, gap
        self.on_wait: Callable[[], None] = lambda: None  # it may raise, to stop the run
        self._lock, self._waiting = threading.Lock(), 0
        self._began, self._ended, self._told = 0.0, -math.inf, False

    @property
    def active(self) -> bool:
        return self._waiting > 0

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        self.on_wait()
        with self._lock:
            now = time.monotonic()
            if not self._waiting and now - self._ended > self._gap:
                self._began, self._told = now, False
            timer = threading.Timer(self._began + self.patience - now, self._tell)
            self._waiting += 1
        try:
            timer.start()
            yield
        finally:
            timer.cancel()
            with self._lock:
                self._waiting, self._ended = self._waiting - 1, time.monotonic()

    def _tell(self) -> None:
        with self._lock:
            told, self._told = self._told, True
        if not told:
            _log.info("Compiling the wave function. For a large molecule this can take minutes.")


COMPILE_WAITS = CompileWaits()
