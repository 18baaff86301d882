"""The process that imports the libraries once, and forks for each job."""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from perilnet.process import status_after, tune_for_numerics
from perilnet.runner.fork_server.client import STARTED, Order

_FOR_EVERY_JOB = (
    "snakemake.iocontainers",
    "perilnet.jobs.fit",
    "perilnet.jobs.score",
    "perilnet.jobs.save_tariff",
)
# A fork loses all other threads, and can do without this one alone. polars starts it on import, and
# it only deletes what a query has spilled to disk, which the next import of polars does too.
_DISPENSABLE_THREAD = "polars-ooc-clea"


def serve(listener: socket.socket) -> None:
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection:
            order = _prepare(connection)
            if order and os.fork() == 0:
                listener.close()
                _run(order, connection)
        _reap(os.WNOHANG)
    listener.close()
    _reap(0)


def _prepare(connection: socket.socket) -> Order | None:
    """The order with its libraries loaded, if a fork of this process can safely carry it out."""
    try:
        with connection.makefile("rb") as lines:
            order = Order(*json.loads(lines.readline()))
        if order.python != sys.executable:  # a conda environment or a container
            return None
        for name in (*_FOR_EVERY_JOB, *order.libraries):
            importlib.import_module(name)
    except Exception:  # the script meets the same fault on its own, and reports it
        return None
    gc.freeze()  # or each fork would search the libraries' objects, and so copy their pages
    threads = [path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")]
    return order if len(threads) - threads.count(_DISPENSABLE_THREAD) == 1 else None


def _run(order: Order, connection: socket.socket) -> NoReturn:
    try:
        connection.sendall(STARTED)
    except OSError:  # Ctrl-C has ended the script already
        os._exit(1)
    status = 1
    try:
        # Else the script could not tell this signal from a kill for lack of memory.
        signal.signal(signal.SIGTERM, lambda number, _: _leave(connection, status_after(number)))
        threading.Thread(target=_end_with_script, args=[connection], daemon=True).start()
        os.chdir(order.folder)
        os.environ.clear()
        os.environ.update(order.environment)
        runpy.run_path(order.script, run_name="__main__")
        status = 0
    except SystemExit as request:
        status = int(bool(request.code))
    except Exception:
        traceback.print_exc()
    finally:
        _leave(connection, status)


def _leave(connection: socket.socket, status: int) -> NoReturn:
    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError):
        connection.sendall(bytes([status]))
    os._exit(status)


def _end_with_script(connection: socket.socket) -> NoReturn:
    with suppress(OSError):
        connection.recv(1)
    os._exit(1)


def _reap(options: int) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C ends the scripts, and they their forks
    tune_for_numerics()
    serve(socket.socket(fileno=int(sys.argv[1])))
