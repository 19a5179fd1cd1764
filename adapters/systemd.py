"""What a service tells systemd: the datagrams of sd_notify(3). Elsewhere it does nothing."""

import logging
import os
import socket
import time

log = logging.getLogger(__name__)

FEEDS = 4  # within the watchdog's time, so that a late one does no harm


class Systemd:
    """`feed_every_s` is how often to say `alive`, or None if no watchdog watches this process."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._failing = False
        micros, ours = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
        watched = micros.isdecimal() and int(micros) and os.getenv("WATCHDOG_PID", ours) == ours
        self.feed_every_s = int(micros) / 1e6 / FEEDS if watched else None

    def ready(self) -> None:
        self._send("READY=1")

    def alive(self) -> None:
        self._send("WATCHDOG=1")

    def reloading(self) -> None:
        """`ready` ends it."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        """A supervisor that does not listen is no reason to stop controlling a plant."""
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
                connection.settimeout(1.0)
                connection.sendto(message.encode(), self._address)
        except OSError as error:
            if not self._failing:
                log.warning("cannot notify systemd: %s", error)
            self._failing = True
        else:
            self._failing = False
