"""KISTERS ZRXP: blocks of `#KEYvalue|*|` lines, each followed by rows of time and value."""

import re
from itertools import groupby

from downramp.adapters.files.channel import Channel
from downramp.models.errors import InputError

_FIELD_END = re.compile(r"\|\*\||;\*;")
_KEYS = ("SANR", "SNAME", "REXCHANGE", "TSPATH", "CNAME", "CUNIT", "RINVAL", "TZ", "LAYOUT")
_DEFAULT_MISSING = "-777"


def is_zrxp(text: str) -> bool:
    """Whether the text opens with a ZRXP header."""
    return bool(re.search(r"^#.*(\|\*\||;\*;)", text[:5000], re.MULTILINE))


def zrxp_channels(text: str) -> list[Channel]:
    """One series for each block."""
    numbered = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    channels = []
    header: dict[str, str] = {}
    for is_header, lines in groupby(numbered, key=lambda item: item[1].startswith("#")):
        if is_header:
            found = _header([line for _, line in lines if not line.startswith("##")])
            header = {"TZ": header.get("TZ", "")} | found if found else header
        else:
            channels.append(_block(header, list(lines)))
    return channels


def _header(lines: list[str]) -> dict[str, str]:
    header: dict[str, str] = {}
    for field in (part.strip("# ") for line in lines for part in _FIELD_END.split(line)):
        if name := next((name for name in _KEYS if field.startswith(name)), None):
            if name in header and name != "TZ":  # the block before had no rows
                header = {"TZ": header.get("TZ", "")}
            header[name] = field.removeprefix(name).strip()
    return header


def _block(header: dict[str, str], lines: list[tuple[int, str]]) -> Channel:
    layout = re.findall(r"\w+", header.get("LAYOUT", "(timestamp,value)").lower())
    if "timestamp" not in layout or "value" not in layout:
        raise InputError(f"the LAYOUT above line {lines[0][0]} lacks timestamp or value")
    time, value = layout.index("timestamp"), layout.index("value")
    rows = [line.split() + [""] * len(layout) for _, line in lines]
    labels = {"station": header.get("SANR"), "name": header.get("SNAME")}
    names = [header[name] for name in ("CNAME", "REXCHANGE", "TSPATH") if header.get(name)]
    unit = header.get("CUNIT") or None
    return Channel(
        name=names[0] if names else "value",
        stamps=[row[time] for row in rows],
        cells=[row[value] for row in rows],
        lines=[number for number, _ in lines],
        aliases=tuple(names),
        labels={name: label for name, label in labels.items() if label},
        unit=unit,
        zone=header.get("TZ") or None,
        missing=(header.get("RINVAL", _DEFAULT_MISSING),),
    )
