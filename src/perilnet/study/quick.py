"""`quick: true`: the same study, cut down to see within minutes whether it works."""

from typing import Any

SUFFIX = "_quick"
_SIMULATED_ROWS = 40_000
_CAPS = {
    "network": {"seeds": 2, "epochs": 15, "patience": 3, "batch_size": 1024},
    "boosting": {"seeds": 1, "rounds": 300},
}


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
    return study


def _quick_model(model: Any) -> Any:
    if not isinstance(model, dict):
        return model
    caps = _CAPS.get(str(model.get("predictor")), {})
    return _capped(model | {k: x for k, x in caps.items() if k not in {*model, "batch_size"}}, caps)


def _capped(section: dict[str, Any], caps: dict[str, int]) -> dict[str, Any]:
    return {
        key: min(value, caps[key]) if key in caps and isinstance(value, int) else value
        for key, value in section.items()
    }
