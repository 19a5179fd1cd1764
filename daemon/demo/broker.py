"""An MQTT broker inside this process, on loopback only."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Run a broker in a thread of its own, and yield its port."""
    port, ready, stopping = free_port(), threading.Event(), threading.Event()
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }

    logging.getLogger("amqtt").setLevel(logging.CRITICAL)  # it reports every goodbye as an error

    async def serve() -> None:
        broker = Broker(config)
        await broker.start()
        ready.set()
        await asyncio.to_thread(stopping.wait)
        await broker.shutdown()

    thread = threading.Thread(target=asyncio.run, args=[serve()], name="broker", daemon=True)
    thread.start()
    try:
        if not ready.wait(60):
            raise RuntimeError("the embedded broker did not start")
        yield port
    finally:
        stopping.set()
        thread.join(5)
