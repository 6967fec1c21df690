"""Lets the thread that waits for a solver see what it is doing, and stop it."""

import contextvars
import dataclasses


class Abandoned(Exception):
    """Nobody waits for this solution any more."""


@dataclasses.dataclass
class Activity:
    text: str = ""
    abandoned: bool = False


CURRENT: contextvars.ContextVar[Activity | None] = contextvars.ContextVar("activity", default=None)


def report(text: str) -> None:
    """Solvers call this in each cycle. It raises `Abandoned` once the job has been stopped."""
    if activity := CURRENT.get():
        if activity.abandoned:
            raise Abandoned
        activity.text = text
