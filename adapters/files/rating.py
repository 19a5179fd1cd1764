"""Rating tables."""

from pathlib import Path

from downramp.adapters.files.tables import read_table
from downramp.models.shoreline import FlowCurve


def read_rating(path: Path) -> FlowCurve:
    """Stage in m as a function of flow in m³/s."""
    table = read_table(path, ("stage_m", "flow_m3s"))
    return FlowCurve(tuple(table["flow_m3s"].tolist()), tuple(table["stage_m"].tolist()))
