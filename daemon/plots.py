"""The look that all plots share: calm colours, with red kept for what needs attention."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure

from downramp.adapters.output import write_file
from downramp.models.errors import InputError
from downramp.models.series import Floats

INK, WATER, MOSS, SAND, GREY = "#26323b", "#2f6f9f", "#5c8a6b", "#b08d4f", "#9aa5ad"
ALARM = "#c0392b"

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[WATER, MOSS, SAND, INK, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlelocation": "left",
    "date.converter": "concise",
    "font.size": 9,
    "grid.color": "#e6eaed",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,
}


@contextmanager
def figure(path: Path, width_in: float = 10, height_in: float = 6) -> Iterator[Figure]:
    """Yield an empty figure, then save it in the format that the file's ending names."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    with mpl.rc_context(_STYLE):
        drawing = Figure(figsize=(width_in, height_in), layout="constrained")
        yield drawing
        image = io.BytesIO()
        drawing.savefig(image, format=kind, dpi=120)
    write_file(path, image.getvalue())


def dates(times_s: Floats) -> np.ndarray:
    """Times as matplotlib draws them, in UTC."""
    return np.asarray(times_s).astype("int64").astype("datetime64[s]")
