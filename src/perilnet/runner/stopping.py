"""Telling a run that was stopped from one that failed, which to Snakemake are the same."""

import logging
import os
import select
import signal
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

_NAMES: dict[int, str] = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM"}
_SECONDS_TO_NOTICE = 0.3


class StopSignals(logging.Filter):
    """Notes Ctrl-C or SIGTERM. From then on, it keeps the jobs that end from being called failed.

    Attributes:
        received: The first of the two signals to arrive, if any has.
    """

    received: int | None = None

    def listen(self) -> None:
        """Snakemake's own handlers still end the run."""
        self._arrivals, writer = os.pipe()
        self._reading = threading.Lock()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        for number in _NAMES:
            if callable(handler := signal.getsignal(number)):
                signal.signal(number, partial(self._note, handler))
        logging.getLogger("snakemake.logging").addFilter(self)

    @property
    def message(self) -> str:
        assert self.received
        return (
            f"Stopped by {_NAMES[self.received]}. Finished jobs are kept, and the same command "
            "runs the rest."
        )

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.ERROR:
            return True
        if self.received is None and threading.current_thread() is not threading.main_thread():
            self._await_signal()
        return self.received is None

    def _await_signal(self) -> None:
        """A job's thread may see it end before the main thread has handled the same signal.

        The main thread may even sleep through it, if the system has handed it to another one.
        """
        with self._reading:
            if self.received or not select.select([self._arrivals], [], [], _SECONDS_TO_NOTICE)[0]:
                return
            arrived = [number for number in os.read(self._arrivals, 64) if number in _NAMES]
            self.received = self.received or next(iter(arrived), None)

    def _note(self, handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
        self.received = self.received or number
        handler(number, frame)
