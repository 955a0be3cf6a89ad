"""What the tests put around a daemon: a mock neighbour, a relay to cut, and start-up hooks."""

import os
import random
import secrets
import socket
import ssl
import threading
from contextlib import suppress
from itertools import cycle

import msgpack

from agentd.crypto.shares import KEY_BYTES
from agentd.runtime.links.tls import label

# Below those that `agentd init` picks and those that outgoing connections get.
_PORTS = cycle(random.SystemRandom().sample(range(2000, 7000), 5000))


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            return port


def hook(folder, code):
    """An environment in which a daemon runs `code` first."""
    (folder / "hook").mkdir(exist_ok=True)
    (folder / "hook" / "sitecustomize.py").write_text(code)
    paths = [str(folder / "hook"), os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def framed(message):
    payload = message if isinstance(message, bytes) else msgpack.packb(message)
    return len(payload).to_bytes(4, "big") + payload


def hello(site, **changes):
    return {
        "kind": "hello",
        "wire": 1,
        "fingerprint": site.load().settings.fingerprint,
        "running": False,
        "asks": [],
        "paillier": None,
        "key_as_querier": secrets.token_bytes(KEY_BYTES),
        "key_as_neighbor": secrets.token_bytes(KEY_BYTES),
        **changes,
    }


def connect(site):
    return socket.create_connection(site.address, timeout=90)


def call(site, key_file=None, claim=None, version=ssl.TLSVersion.TLSv1_3):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.maximum_version = version
    if key_file:
        context.load_cert_chain(key_file)
    return context.wrap_socket(connect(site), server_hostname=claim and label(claim))


def call_as(mock, site):
    return call(site, mock.folder / "key.pem", mock.name)


def read_to_end(connection):
    """Returns only once the other end has closed the connection."""
    received = b""
    with suppress(ConnectionError, ssl.SSLError):
        while chunk := connection.recv(1 << 16):
            received += chunk
    return received


class Relay:
    """Stands at each site's public address, and moves its daemon to another port.

    Across a cut nothing passes, not even a close, and it all arrives after the healing: that is
    how TCP treats a cable that is pulled and put back.
    """

    def __init__(self, sites):
        self.bytes_passed = 0
        self._names = list(sites)
        self._side = set()
        self._changed = threading.Condition()
        self._listeners = []
        for name, site in sites.items():
            public = site.load().listen
            moved = public._replace(port=free_port())
            site.edit("agent.toml", "\nname =", f'\nlisten = "{moved}"\nname =')
            self._listeners.append(socket.create_server(public))
            _in_background(self._accept, self._listeners[-1], name, moved)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.heal()
        for listener in self._listeners:
            with listener, suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)

    def cut_off(self, names):
        with self._changed:
            self._side = set(names)
            self._changed.notify_all()

    def heal(self):
        self.cut_off(())

    def _accept(self, listener, callee, address):
        with suppress(OSError):
            while True:
                _in_background(self._join, listener.accept()[0], callee, address)

    def _join(self, near, callee, address):
        with near, suppress(OSError), socket.create_connection(address) as far:
            # The caller's first packet names it in the clear.
            first = near.recv(4096, socket.MSG_PEEK)
            ends = {callee, *(name for name in self._names if label(name).encode() in first)}
            back = _in_background(self._pump, far, near, ends)
            self._pump(near, far, ends)
            back.join()

    def _pump(self, source, sink, ends):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(1 << 16):
                self._pass(ends, len(chunk))
                sink.sendall(chunk)
        self._pass(ends, 0)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def _pass(self, ends, size):
        with self._changed:
            self._changed.wait_for(lambda: len(ends & self._side) != 1)
            self.bytes_passed += size


def _in_background(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
