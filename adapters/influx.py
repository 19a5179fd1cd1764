"""Writing points to InfluxDB 1.x (`/write`) or 2.x and 3.x (`/api/v2/write`)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError
from urllib3.util import make_headers

from downramp.adapters.journal.records import Points

TIMEOUT_MS = 5000
REJECTED = (400, 413, 422)  # sending the same lines again cannot help
MAX_REQUESTS = 64  # for one batch, in search of its bad lines


class InfluxUnavailable(Exception):
    """The database did not take the points, and may later."""


@dataclass(frozen=True)
class InfluxTarget:
    """With a `database` it is 1.x; with a `bucket`, 2.x or 3.x."""

    url: str
    database: str | None = None
    org: str | None = None
    bucket: str | None = None
    token: str | None = field(default=None, repr=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None


class InfluxWriter:
    def __init__(self, target: InfluxTarget) -> None:
        self._target = target
        self._client = InfluxDBClient(
            target.url.rstrip("/"),
            token=target.token,  # type: ignore[arg-type]
            org=target.org or "-",
            timeout=TIMEOUT_MS,
            ssl_ca_cert=target.ca_file,
        )
        self._api = self._client.write_api(SYNCHRONOUS)

    def close(self) -> None:
        self._client.close()

    def write(self, points: Points) -> list[str]:
        """Store every point that the database accepts, and return its words on the others.

        A rejected batch is halved until the bad lines stand alone, since some versions store the
        good lines of such a batch and some do not. Writing a line twice does no harm.
        """
        lines, complaints = [], []
        for point in points:
            try:
                lines.append(_line(*point))
            except (ValueError, TypeError, AttributeError, OverflowError) as error:
                complaints.append(f"a point cannot be written as a line ({error})")
        waiting = [list(filter(None, lines))] if any(lines) else []
        for requests in range(len(points) * 2):
            if not waiting:
                break
            lines = waiting.pop()
            try:
                self._send(lines)
            except ApiException as error:
                words = f"{error.status} {str(error.message or error.reason).strip()[:300]}"
                if error.status not in REJECTED:
                    raise InfluxUnavailable(words) from None
                partly_stored = "partial write" in words and requests >= MAX_REQUESTS
                if len(lines) == 1 or partly_stored:
                    complaints.append(words)
                else:
                    waiting += [lines[len(lines) // 2 :], lines[: len(lines) // 2]]
            except (HTTPError, OSError) as error:
                raise InfluxUnavailable(f"no answer from {self._target.url}: {error}") from None
        return complaints

    def _send(self, lines: Sequence[str]) -> None:
        database, body = self._target.database, "\n".join(lines)
        if database is None:
            self._api.write(self._target.bucket or "", record=body)
            return
        try:
            self._post("/write", {"db": database}, body)
        except ApiException as error:
            if error.status != 404 or "database not found" not in str(error.body):
                raise
            quoted = database.replace("\\", "\\\\").replace('"', '\\"')
            self._post("/query", {"q": f'CREATE DATABASE "{quoted}"'}, "")
            self._post("/write", {"db": database}, body)

    def _post(self, path: str, query: dict[str, str], body: str) -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        if self._target.username is not None:
            login = f"{self._target.username}:{self._target.password or ''}"
            headers |= make_headers(basic_auth=login, basic_auth_encoding="utf-8")
        self._client.api_client.call_api(
            path,
            "POST",
            query_params=list(query.items()),
            header_params=headers,
            body=body.encode(),
        )


def _line(measurement: str, tags: dict[str, str], fields: dict[str, object], time_s: float) -> str:
    """Every number is a float, so that no field ever changes its type."""
    point = Point(measurement).time(round(time_s * 1e6) * 1000)
    for key, text in tags.items():
        point.tag(key, text)
    for key, value in fields.items():
        if isinstance(value, str):
            value = " ".join(value.splitlines())
        point.field(key, float(value) if type(value) is int else value)
    return str(point.to_line_protocol()).encode(errors="replace").decode()
