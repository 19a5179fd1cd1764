"""The one door by which every command reads a time series."""

from pathlib import Path

from downramp.adapters.files.options import parse_options, split_spec
from downramp.adapters.files.series import read_series
from downramp.daemon.console import note
from downramp.models.errors import blaming
from downramp.models.series import Series


def load_series(
    spec: str | Path,
    unit: str | None = None,
    timezone: str | None = None,
    *,
    base: Path | None = None,
) -> Series:
    """Read `FILE` or `FILE#option=value,...`, relative to `base`.

    `unit` is the unit wanted: stated units are converted to it, and it picks the column if only
    one fits. `timezone` serves times that have no zone from their file, its options or its format.
    """
    path, text = split_spec(spec, base)
    with blaming(path):
        options = parse_options(text)
    return read_series(
        path, options, lambda remark: note(f"{path.name}: {remark}"), unit=unit, timezone=timezone
    )
