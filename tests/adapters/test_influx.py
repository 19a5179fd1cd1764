"""Writing to real InfluxDB 1.x, and over the 2.x interface to VictoriaMetrics."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from downramp.adapters.influx import InfluxTarget, InfluxUnavailable, InfluxWriter
from tests.support.services import Service, open_url, program, wait_for


def points(count, start_s=1.7e9):
    return [("telemetry", {"signal": "q"}, {"value": n}, start_s + n) for n in range(count)]


def test_text_stays_text_and_numbers_are_floats(influxdb):
    nasty = 'a "b", c=d \\ é\nsecond line'
    writer = InfluxWriter(InfluxTarget(influxdb.url, "downramp"))
    fields = {"message": nasty, "count": 3, "none": None, "nan": float("nan"), "on": True}
    assert writer.write([("alert", {"id": "a b,c=d"}, fields, 1.7e9 + 0.25)]) == []
    (row,) = influxdb.query("SELECT * FROM alert")
    message = nasty.replace("\n", " ")
    assert row == {
        "time": 1.7e12 + 250,
        "id": "a b,c=d",
        "message": message,
        "count": 3,
        "on": True,
    }
    types = {row["fieldKey"]: row["fieldType"] for row in influxdb.query("SHOW FIELD KEYS")}
    assert types["count"] == "float"


def test_a_missing_database_is_made(influxdb):
    assert InfluxWriter(InfluxTarget(influxdb.url, 'new "one"')).write(points(1)) == []
    assert {"name": 'new "one"'} in influxdb.query("SHOW DATABASES")


def test_the_2x_interface(tmp_path):
    server = Service(tmp_path)
    url = f"http://127.0.0.1:{server.port}"
    server.command = [
        program("victoria-metrics", "victoria-metrics"),
        f"-httpListenAddr=127.0.0.1:{server.port}",
        f"-storageDataPath={tmp_path}/data",
    ]
    with server:
        writer = InfluxWriter(InfluxTarget(url, org="dam", bucket="downramp", token="secret"))
        assert writer.write(points(3, time.time() - 60)) == []
        export = f"{url}/api/v1/export?match=telemetry_value"
        stored = wait_for(lambda: open_url(export).read(), "the points")
    assert json.loads(stored)["values"] == [0, 1, 2]


@pytest.fixture
def strict():
    """A stand-in for the 2.x answers that no installable server gives: all lines or none."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
            server.asked = (self.path, self.headers["Authorization"])
            status = server.status_for(lines)
            server.stored += lines if status == 204 else []
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        url, server.stored = f"http://127.0.0.1:{server.server_port}", []
        server.writer = InfluxWriter(InfluxTarget(url, org="dam", bucket="b", token="secret"))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_one_bad_line_and_a_size_limit_cost_no_other_line(strict):
    def status_for(lines):
        return 413 if len(lines) > 30 else 422 if "value=57 " in " ".join(lines) else 204

    strict.status_for = status_for
    assert len(strict.writer.write(points(100))) == 1
    assert len(strict.stored) == 99
    assert strict.asked == ("/api/v2/write?org=dam&bucket=b&precision=ns", "Token secret")


@pytest.mark.parametrize("status", [401, 404, 429, 500, 503])
def test_what_may_pass_later_is_not_dropped(strict, status):
    strict.status_for = lambda _: status
    with pytest.raises(InfluxUnavailable, match=str(status)):
        strict.writer.write(points(3))
