"""The one door by which every command reads a time series."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from downramp.adapters.times import parse_time
from downramp.models.errors import InputError
from downramp.models.series import Series


def load_series(
    spec: str | Path,
    unit: str | None = None,
    timezone: str | None = None,
    *,
    base: Path | None = None,
) -> Series:
    """Read `FILE` or `FILE#option=value,...`, with its values in `unit`."""
    path = (base or Path()) / spec
    zone = ZoneInfo(timezone) if timezone else None
    try:
        rows = [line.split(",") for line in path.read_text().splitlines()[1:] if line]
        times = [parse_time(r[0] + "T00:00Z" if len(r[0]) == 10 else r[0], zone) for r in rows]
        return Series(np.array(times), np.array([float(r[1]) for r in rows]), unit, path.stem)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: {error}") from None
