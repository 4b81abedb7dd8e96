"""The two ways in which a command ends without its result."""

import contextlib
from collections.abc import Iterator


class Refusal(Exception):
    """Something that the user can mend, told in one line. The exit status is 1."""

    status = 1


class WrongCall(Refusal):
    """The command line itself is wrong. The exit status is 2."""

    status = 2


@contextlib.contextmanager
def checking() -> Iterator[None]:
    """Within this block, a sketch's refusal of a setting is a wrong call."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise WrongCall(str(error)) from error


def printable(text: str) -> str:
    """Text for a terminal, with control and direction characters spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
