"""The daemon's log on standard error: plain at a terminal, one JSON object a line elsewhere."""

import json
import logging
import sys

from downramp.adapters.times import iso


class JsonFormatter(logging.Formatter):
    def __init__(self, site: str) -> None:
        super().__init__()
        self._site = site

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "site": self._site,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, ensure_ascii=False)


def start_logging(site: str) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s")
    handler.setFormatter(plain if sys.stderr.isatty() else JsonFormatter(site))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("downramp").setLevel(logging.INFO)
