"""Small numeric tables with named columns."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from downramp.models.errors import InputError
from downramp.models.series import Floats


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Floats]:
    """The named columns of a table."""
    try:
        lines = [x for x in path.read_text("utf-8-sig").splitlines() if x and x[0] != "#"]
        rows = list(csv.DictReader(lines))
        names = [*required, *(name for name in optional if name in rows[0])]
        return {name: np.array([float(row[name]) for row in rows]) for name in names}
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: needs the columns {', '.join(required)}: {error}") from None
