"""A port on loopback that leads to a server, or answers in its place, as a proxy would."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

HTTP = b"HTTP/1.1 502 Bad Gateway\r\n" + b"Server: a proxy with much to say\r\n" * 20 + b"\r\n"


def greeting(mechanism):
    return b"\xff" + bytes(8) + b"\x7f\x03\x01" + mechanism.ljust(52, b"\0")


def ready(kind):
    """All that a keyless ZeroMQ socket of this kind says before its messages."""
    command = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind
    return greeting(b"NULL") + bytes([4, len(command)]) + command


class Gateway:
    """It answers with `answer` while that is set, and leaves it to the client to hang up."""

    def __init__(self, target=None, answer=None):
        self.target, self.answer, self.answered, self.passed = target, answer, 0, 0
        self._listener, self._clients = socket.create_server(("127.0.0.1", 0)), []
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def cut(self, answer=None):
        self.answer, self.answered = answer, 0
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                self._clients.append(client := self._listener.accept()[0])
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError), ExitStack() as stack:
            if answer := self.answer:
                client.sendall(answer)
                self.answered += 1
                while client.recv(4096):
                    pass
                return
            self.passed += 1
            server = stack.enter_context(socket.create_connection(("127.0.0.1", self.target)))
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    (server if source is client else client).sendall(data)
