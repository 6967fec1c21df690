"""A wait for the compiler is announced once, and a signal ends it."""

import concurrent.futures
import logging
import os
import signal
import sys
import threading

import numpy as np
import pytest

from globe_ferminet.parallel import compile_waits, devices
from globe_ferminet.parallel.compile_waits import COMPILE_WAITS, CompileWaits
from globe_ferminet.parallel.interrupts import Interrupts
from tests.helpers import run


def join_timers():
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()


@pytest.mark.parametrize(("gap", "messages"), [(1e6, 1), (-1, 2)])
def test_a_long_wait_is_announced_once(gap, messages, caplog):
    caplog.set_level(logging.INFO, compile_waits.__name__)
    waits = CompileWaits(patience=0, gap=gap)
    for _ in range(2):
        with waits.waiting():
            join_timers()
    with CompileWaits(patience=1e6).waiting():
        pass
    assert caplog.text.count("Compiling") == messages


@pytest.mark.parametrize("early", [False, True])
def test_ctrl_c_ends_a_wait_for_a_compiled_function(early):
    class Endless(concurrent.futures.Future):
        def result(self):
            assert COMPILE_WAITS.active and not early
            signal.raise_signal(signal.SIGINT)
            raise AssertionError("The signal was only noted.")

    program = devices.Program(lambda x: x, devices.Devices(np.float32), "endless")
    program._compiled, program._shapes = Endless(), None
    with pytest.raises(KeyboardInterrupt), Interrupts():
        if early:
            signal.raise_signal(signal.SIGINT)
        program(np.zeros(1))


def test_a_signal_that_tracing_turns_into_another_error_still_stops():
    with pytest.raises(SystemExit, match="143"), Interrupts(), COMPILE_WAITS.waiting():
        try:
            signal.raise_signal(signal.SIGTERM)
        except SystemExit:
            raise TypeError("couldn't apply typeof") from None


def test_a_signal_that_lands_in_a_finaliser_still_stops():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    went_on = []
    with pytest.raises(SystemExit), Interrupts(), COMPILE_WAITS.waiting():
        Finalised()
        went_on.append(threading.Event().wait(60))
    assert not went_on


def test_a_stopped_command_does_not_wait_for_the_compilers_threads():
    script = """
import signal, sys, threading
from globe_ferminet import cli
from globe_ferminet.parallel import devices

def compile_for_ever():
    threading.main_thread().join()  # it ends when Python begins to wait for this thread
    print("waited", flush=True)

def stopped(*_):
    threading.Thread(target=compile_for_ever).start()
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
cli._report, sys.argv[1:] = stopped, ["report", "run"]
cli.main()
"""
    result = run([sys.executable, "-c", script], env=os.environ | {"JAX_PLATFORMS": "cpu"})
    assert (result.returncode, result.stdout) == (130, "")
