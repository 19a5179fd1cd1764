"""TCP links on loopback that can be cut without either end being told, and restored."""

import select
import socket
import threading
from contextlib import suppress


class Wire:
    """While `cut`, bytes are held back as a broken network holds them, and new calls fail."""

    def __init__(self, to_port):
        self.cut, self._to_port, self._closing = False, to_port, threading.Event()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._peers = self._listener.getsockname()[1], {}
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        for end in (self._listener, *self._peers):
            end.close()

    def _run(self):
        while not self._closing.is_set():
            ends = [self._listener, *([] if self.cut else self._peers)]
            for end in select.select(ends, [], [], 0.02)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._peers:
                    self._pass_on(end)

    def _accept(self):
        near, _ = self._listener.accept()
        if self.cut:
            near.close()
            return
        far = socket.create_connection(("127.0.0.1", self._to_port))
        self._peers |= {near: far, far: near}
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(65536):
                self._peers[end].sendall(data)
                return
        other = self._peers.pop(end)
        del self._peers[other]
        end.close()
        other.close()


class Cable:
    """A relay to a port. While it is `cut`, connections stay open and what they carry is lost."""

    def __init__(self, port):
        self.cut, self._target = False, ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(self._target)
                for ends in ((near, far), (far, near)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if not self.cut:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()
