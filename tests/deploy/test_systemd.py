"""The unit under systemd's own analysis, and the daemon's side of the notify protocol."""

import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

from downramp.adapters.systemd import Systemd
from tests.support.live import Gateway, daemon_process, live_site
from tests.support.services import program, wait_for

UNIT = Path(__file__).resolve().parents[2] / "deploy/systemd/downramp@.service"

# Runs a daemon whose guard hangs for as long as the file `hang` exists.
HANGING = """
import pathlib, time
from downramp.daemon.cli import main
from downramp.daemon.cycle.cycle import Cycle
from downramp.daemon.web import state

def tick(cycle, tick=Cycle.tick):
    while pathlib.Path("hang").exists():
        time.sleep(0.02)
    tick(cycle)

Cycle.tick, state.SHORTEST_STALL_S = tick, 0.5
main(["run", "site.toml"])
"""


@pytest.fixture
def notify(monkeypatch):
    """The socket that systemd would listen on, with a watchdog of 0.2 s."""
    name = f"downramp-test-{uuid.uuid4().hex}"
    if sys.platform != "linux":
        pytest.skip("needs Linux")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def next_news(notify):
    while (message := notify.recv(256).decode()) == "WATCHDOG=1":
        pass
    return message


def fed_within(notify, seconds):
    notify.settimeout(seconds)
    try:
        return notify.recv(256) == b"WATCHDOG=1"
    except TimeoutError:
        return False


def analyse(tmp_path, *words):
    unit = tmp_path / "downramp@my-site.service"
    unit.write_text(UNIT.read_text().replace("/opt/downramp", sys.prefix))
    command = [program("systemd-analyze", "systemd"), *words, unit]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    done = analyse(tmp_path, "verify")
    assert done.returncode == 0, done.stderr
    assert "downramp" not in done.stdout + done.stderr  # an unknown key is only a warning


def test_the_unit_is_hardened(tmp_path):
    done = analyse(tmp_path, "security", "--offline=true", "--threshold=15")
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_daemon_reports_readiness_reload_and_stop(tmp_path, mosquitto, notify):
    path = live_site(tmp_path, mosquitto.port)
    with Gateway(mosquitto.port) as gateway, daemon_process(path) as daemon:
        assert next_news(notify) == "READY=1"
        gateway.more_setpoints()
        path.write_text("not a site")
        before_us = time.monotonic_ns() // 1000
        daemon.send_signal(signal.SIGHUP)
        state, stamp = next_news(notify).split("\nMONOTONIC_USEC=")
        assert state == "RELOADING=1" and before_us <= int(stamp) <= time.monotonic_ns() // 1000
        assert next_news(notify) == "READY=1"  # with the old site, which stays in force
        daemon.terminate()
        assert next_news(notify) == "STOPPING=1"
    assert daemon.returncode == 0


def test_the_watchdog_is_fed_only_while_the_guard_ticks(tmp_path, mosquitto, notify):
    live_site(tmp_path, mosquitto.port)
    hang = tmp_path / "hang"
    hang.touch()
    with subprocess.Popen([sys.executable, "-c", HANGING], cwd=tmp_path) as daemon:
        try:
            with Gateway(mosquitto.port) as gateway:
                wait_for(lambda: gateway.heard.get("status"), "the daemon to start")
            notify.settimeout(0.5)
            with pytest.raises(TimeoutError):  # neither ready nor alive before the first tick
                notify.recv(256)
            hang.unlink()
            notify.settimeout(60)
            assert next_news(notify) == "READY=1" and fed_within(notify, 60)
            hang.touch()
            wait_for(lambda: not fed_within(notify, 1.5), "the watchdog to starve")
            hang.unlink()
            assert fed_within(notify, 60)
        finally:
            hang.unlink(missing_ok=True)
            daemon.terminate()


def test_a_watchdog_for_another_process_is_left_alone(notify, monkeypatch):
    assert Systemd().feed_every_s == 0.05
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    assert Systemd().feed_every_s is None


def test_a_socket_that_is_gone_is_logged_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    systemd = Systemd()
    systemd.ready()
    systemd.alive()
    assert caplog.text.count("cannot notify systemd") == 1
