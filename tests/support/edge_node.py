"""A Sparkplug edge node made with pysparkplug, which runs in an environment of its own.

Arguments: the broker's port, and the metrics as JSON, `{name: [type, value]}`. It takes orders on
standard input and reports commands on standard output, one JSON list a line.
"""

import json
import sys
import threading
import time
from dataclasses import replace

import pysparkplug as psp

REBIRTH = "Node Control/Rebirth"


def tell(*words):
    sys.stdout.write(json.dumps(words) + "\n")
    sys.stdout.flush()


class Client(psp.Client):
    """Sends data by alias alone, can lose a message, and remembers how to be born."""

    losing = False

    def connect(self, host, *, callback, **options):
        def birth(client):
            with lock:
                callback(client)
            tell("born")

        self.birth = birth
        super().connect(host, callback=birth, **options)

    def publish(self, message, *, include_dtypes=False):
        if isinstance(message.payload, psp.NData | psp.DData):
            if self.losing:
                self.losing = False
                return
            metrics = tuple(replace(each, name=None) for each in message.payload.metrics)
            message = replace(message, payload=replace(message.payload, metrics=metrics))
            include_dtypes = False
        super().publish(message, include_dtypes=include_dtypes)


class Node(psp.EdgeNode):
    def _setup_will(self):
        """Once only: a rebirth must repeat the `bdSeq` of the will."""
        if not hasattr(self, "_bd_seq_metric"):
            super()._setup_will()


def metric(name, kind, value, alias=None):
    return psp.Metric(round(time.time() * 1000), name, psp.DataType[kind], value=value, alias=alias)


def update(name, value):
    with lock:
        node.update_device("Dam", [replace(device.metrics[name], value=value, is_null=False)])


def on_node_command(_, message):
    if any(each.name == REBIRTH and each.value is True for each in message.payload.metrics):
        client.birth(client)


def on_device_command(_, message):
    for each in message.payload.metrics:
        (name,) = (name for name, known in device.metrics.items() if known.alias == each.alias)
        tell("command", name, each.value, each.name)
        if name not in deaf:
            update(name, each.value)


lock, deaf, client = threading.RLock(), set(), Client()
table = json.loads(sys.argv[2])
metrics = [metric(name, *table[name], alias) for alias, name in enumerate(table)]
device = psp.Device("Dam", metrics, on_device_command)
node = Node("Hydro", "Edge", [metric(REBIRTH, "BOOLEAN", False)], client, on_node_command)
node.register(device)
node.connect("127.0.0.1", port=int(sys.argv[1]))
for line in sys.stdin:
    order, *words = json.loads(line)
    if order == "follow":
        update("release", *words)
        continue
    if order == "set":
        update(*words)
    elif order == "lose":
        with lock:
            client.losing = True
            update(*words)
    elif order == "ignore":
        deaf.add(*words)
    elif order == "unplug":
        with lock:
            node.deregister("Dam")
    tell("done")
