"""What users are told of trouble: errors as one message, and doubts about a result."""

import contextlib
import sys
from collections.abc import Iterator


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A run that had started cannot go on. Its last good checkpoint is kept."""


class Doubt(str):
    """The text of a warning that makes its result `doubtful`. Other warnings are plain strings."""


@contextlib.contextmanager
def exit_on_error() -> Iterator[None]:
    """For commands: one message, and exit status 2 for bad input, 1 for a failed run or 130."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None
