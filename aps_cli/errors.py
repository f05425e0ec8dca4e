"""The two ways in which aps refuses to give an answer."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits 2."""


class SolverError(RuntimeError):
    """A method failed or could not certify its answer; the command line exits 1."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to a mistyped one."""
    names = list(valid)
    if not names:
        return "It takes none."
    by_lowercase = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_lowercase[nearest[0]]}'?"
    return f"Choose from: {', '.join(names)}."


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file or a key in front of the message of any InputError. None adds nothing."""
    try:
        yield
    except InputError as error:
        if subject is None:
            raise
        raise InputError(f"{subject}: {error}") from None
