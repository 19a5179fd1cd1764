"""The one error that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the mend."""


@contextmanager
def blaming(where: object) -> Iterator[None]:
    """Put a file or a key before any complaint raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
