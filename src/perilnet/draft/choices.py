"""Keys that `init` cannot settle, which `check` refuses until the user has chosen."""

from collections.abc import Sequence
from typing import Any

from perilnet.study.study_file import CHOOSE


def choice(options: Sequence[Any]) -> Any:
    """The only option, or else all of them, the likeliest first."""
    return options[0] if len(options) == 1 else {CHOOSE: list(options)}


def options_of(setting: Any) -> list[Any]:
    """Undo `choice`."""
    return setting[CHOOSE] if isinstance(setting, dict) and CHOOSE in setting else [setting]


def likeliest(settings: Any) -> Any:
    """With each open choice taken, so that the draft can be tried.

    >>> likeliest({"claims": [{"amount": choice(["paid", "net"])}]})
    {'claims': [{'amount': 'paid'}]}
    """
    if isinstance(settings, list):
        return list(map(likeliest, settings))
    if not isinstance(settings, dict):
        return settings
    if list(settings) == [CHOOSE]:
        return settings[CHOOSE][0]
    return {key: likeliest(value) for key, value in settings.items()}
