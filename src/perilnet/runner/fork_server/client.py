"""Starting the server, and handing a script over to it. Nothing heavy is imported here."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from perilnet.process import thread_limits

ADDRESS_VARIABLE = "PERILNET_FORK_SERVER"
STARTED = b"s"
# The allocators of polars and of Arrow, which LightGBM imports through pandas, would start threads.
_ALLOCATORS_WITHOUT_THREADS = dict.fromkeys(
    ("_RJEM_MALLOC_CONF", "JE_ARROW_MALLOC_CONF"), "background_thread:false"
)


class Order(NamedTuple):
    """What a fork needs to take a script's place. It replies STARTED, then its exit status."""

    python: str
    script: str
    folder: str
    environment: dict[str, str]
    libraries: Sequence[str]


@contextmanager
def fork_server() -> Iterator[None]:
    """Serve the scripts that this process starts. Only on Linux do the libraries bear a fork."""
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                private = stack.enter_context(tempfile.TemporaryDirectory(prefix="perilnet-"))
                listener.bind(address := str(Path(private) / "socket"))
                listener.listen(socket.SOMAXCONN)
                stack.enter_context(_start(listener))
                os.environ[ADDRESS_VARIABLE] = address
                stack.callback(os.environ.pop, ADDRESS_VARIABLE)
        yield


def _start(listener: socket.socket) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # With -P, a user's `random.py` in the working directory does not pass for Python's.
        [sys.executable, "-P", "-m", "perilnet.runner.fork_server.server", str(listener.fileno())],
        stdin=subprocess.PIPE,  # which closes however this process ends, and so ends the server
        pass_fds=[listener.fileno()],
        env=os.environ | thread_limits(1) | _ALLOCATORS_WITHOUT_THREADS,
    )


def hand_over(libraries: Sequence[str]) -> int | None:
    """The exit status of this script's run in a fork, or None if it must run here after all."""
    if not (address := os.environ.pop(ADDRESS_VARIABLE, None)):
        return None
    order = Order(sys.executable, sys.argv[0], str(Path.cwd()), dict(os.environ), libraries)
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            connection.sendall(json.dumps(order).encode() + b"\n")
            if connection.recv(1) != STARTED:
                return None
        except OSError:
            return None
        if status := connection.recv(1):
            return status[0]
    raise ChildProcessError("its process was killed")
