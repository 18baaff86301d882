"""`quick: true`: the same study, cut down to see within minutes whether it works."""

from collections.abc import Mapping
from typing import Any

from perilnet.study.models import PREDICTORS

SUFFIX = "_quick"
_SIMULATED_ROWS = 40_000
_HISTORY_SEEDS = 2


def quickened(study: dict[str, Any]) -> dict[str, Any]:
    """The study's keys with its training capped, under a name of its own.

    Anything malformed is left for the schema to refuse. Applying this twice changes nothing.

    >>> network = {"predictor": "network", "seeds": 25, "epochs": 3}
    >>> quickened({"study": "s", "models": {"m": network}})["models"]["m"]
    {'predictor': 'network', 'seeds': 2, 'epochs': 3, 'patience': 3}
    """
    study = dict(study)
    if isinstance(name := study.get("study"), str):
        study["study"] = name.removesuffix(SUFFIX) + SUFFIX
    data = study.get("data")
    if isinstance(data, dict) and str(data.get("example")).startswith("simulated"):
        study["data"] = _capped({"size": _SIMULATED_ROWS} | data, {"size": _SIMULATED_ROWS})
    if isinstance(models := study.get("models"), dict):
        study["models"] = {name: _quick_model(model) for name, model in models.items()}
    if isinstance(tariffs := study.get("tariffs"), dict):
        study["tariffs"] = {name: _quick_tariff(tariff) for name, tariff in tariffs.items()}
    return study


def _quick_tariff(tariff: Any) -> Any:
    if not isinstance(tariff, dict) or tariff.get("history") != "claims":
        return tariff
    caps = {"history_seeds": _HISTORY_SEEDS}
    return _capped(caps | tariff, caps)


def _quick_model(model: Any) -> Any:
    if not isinstance(model, dict):
        return model
    settings_class = PREDICTORS.get(str(model.get("predictor")))
    if settings_class is None:
        return model
    caps = settings_class.traits.quick_caps
    spelt_out = dict(model)
    for key in caps:
        default = settings_class.model_fields[key].default
        if default is not None:  # None leaves the choice to the fit
            spelt_out.setdefault(key, default)
    return _capped(spelt_out, caps)


def _capped(section: dict[str, Any], caps: Mapping[str, int]) -> dict[str, Any]:
    return {
        key: min(value, caps[key]) if key in caps and isinstance(value, int) else value
        for key, value in section.items()
    }
