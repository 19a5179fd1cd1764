"""Delft-FEWS Published Interface time series (PI-XML)."""

import re
from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from downramp.adapters.files.channel import Channel
from downramp.adapters.files.zones import with_summer_time
from downramp.models.errors import InputError

MAX_DEPTH = 20
_UNRELIABLE = ("6", "7", "8", "9")  # flags: unreliable in three ways, and missing
_LABELS = {"station": "locationId", "qualifier": "qualifierId", "member": "ensembleMemberIndex"}


@dataclass
class _Series:
    header: dict[str, str] = field(default_factory=dict)
    events: list[tuple[str, str, int]] = field(default_factory=list)
    unreliable: int = 0


class _Document(ContentHandler):
    """Collects the file's own facts, such as its zone, and each series' header and events."""

    def __init__(self) -> None:
        super().__init__()
        self.facts: dict[str, str] = {}
        self.series: list[_Series] = []
        self._path: list[str] = []
        self._text: list[str] = []
        self._place = Locator()

    def setDocumentLocator(self, locator: Locator) -> None:
        self._place = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._path.append(name.rpartition(":")[2])
        self._text = []
        if self._path[0] != "TimeSeries" or len(self._path) > MAX_DEPTH:
            raise InputError(
                f"it is XML or HTML (<{self._path[0][:40]}>), but not a Delft-FEWS PI time series; "
                "export it as CSV"
            )
        if self._path[1:] == ["series"]:
            self.series.append(_Series())
        elif self._path[1:] == ["series", "event"]:
            stamp = f"{attrs.get('date', '')} {attrs.get('time', '')}".strip()
            unreliable = attrs.get("flag") in _UNRELIABLE
            value = "" if unreliable else attrs.get("value", "").strip()
            self.series[-1].events.append((stamp, value, self._place.getLineNumber() or 0))
            self.series[-1].unreliable += unreliable

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag, text = self._path.pop(), "".join(self._text).strip()
        if self._path[1:] == ["series", "header"]:
            header = self.series[-1].header
            header[tag] = f"{header[tag]}+{text}" if tag in header else text
        elif len(self._path) == 1:
            self.facts[tag] = text


def is_xml(text: str) -> bool:
    """Whether the text opens with a declaration, a comment or an element."""
    return bool(re.match(r"\s*<(\?xml|!|[\w:]+(\s+[\w:]+=|>\s*<))", text))


def fews_channels(text: str) -> list[Channel]:
    """One series for each `<series>` that has events."""
    from defusedxml.sax import parseString

    document = _Document()
    try:
        parseString(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode(), document, forbid_dtd=True)
    except SAXParseException as error:
        raise InputError(
            f"line {error.getLineNumber()}: the XML is damaged ({error.getMessage()}); "
            "export it again"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it is a web page, or XML with a DOCTYPE; export it without") from None
    zone = _zone(document.facts)
    return [_channel(series, zone) for series in document.series if series.events]


def _zone(facts: dict[str, str]) -> str | None:
    if named := facts.get("daylightSavingObservingTimeZone"):
        return with_summer_time(named)
    hours = facts.get("timeZone", "")
    if not re.fullmatch(r"[-+]?\d\d?(\.\d*)?", hours):
        return hours or None
    minutes = round(abs(float(hours)) * 60)
    return f"{'-' if hours[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _channel(series: _Series, zone: str | None) -> Channel:
    header = series.header
    stamps, cells, lines = zip(*series.events, strict=True)
    remark = f"left out {series.unreliable} value(s) flagged as unreliable or missing"
    return Channel(
        name=header.get("parameterId", "value"),
        stamps=stamps,
        cells=cells,
        lines=lines,
        aliases=tuple(header[tag] for tag in ("longName", "stationName") if header.get(tag)),
        labels={label: header[tag] for label, tag in _LABELS.items() if header.get(tag)},
        unit=header.get("units", "").strip("-") or None,
        zone=zone,
        missing=(header.get("missVal", "NaN"),),
        remarks=(remark,) if series.unreliable else (),
    )
