"""Telling whoever listens how a fit is going. No result depends on it."""

from collections.abc import Callable

from perilnet.arrays import Floats

Listener = Callable[[int, Floats], None]
"""Is given an epoch or a round, and the mean losses then, as seed × (training, validation).

A seed that has stopped counts with its last losses.
"""

Listeners = Callable[[str, str], Listener]
"""Gives the listener to one learning curve, by the name of its loss and by its perils."""


def nobody(step: int, losses: Floats) -> None:
    """The listener to a fit that is not watched."""


def no_listeners(loss: str, perils: str) -> Listener:
    """The `Listeners` to fits that are not watched."""
    return nobody
