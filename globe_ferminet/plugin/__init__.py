"""Everything that touches FermiNet. Its modules import FermiNet only when they need it."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator
from typing import Any

from globe_ferminet.errors import exit_on_error


def ferminet_installed() -> bool:
    """Whether FermiNet is a real package here. A mere folder of that name does not count."""
    spec = importlib.util.find_spec("ferminet")
    return spec is not None and spec.origin is not None


def under_host_command() -> bool:
    spec = getattr(sys.modules.get("__main__"), "__spec__", None)
    return "ferminet.main" in sys.modules or (spec is not None and spec.name == "ferminet.main")


def host_command_errors() -> contextlib.AbstractContextManager[None]:
    """Under the `ferminet` command, errors end as one message. In Python they stay exceptions."""
    return exit_on_error() if under_host_command() else contextlib.nullcontext()


@contextlib.contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
