"""Converting what an earlier release stored into today's format, before it is restored."""

from collections.abc import Callable
from typing import Any

from perilnet.storage.kinds import FORMAT_VERSION

Stored = dict[str, Any]
"""One object, as {"class": its kind, "fields": {...}}."""

_FAMILIES_OF_FORMAT_1 = {
    "Poisson": "poisson",
    "NegativeBinomial": "negative_binomial",
    "NegativeMultinomial": "negative_multinomial",
    "Binomial": "binomial",
    "ZeroInflated": "zero_inflated",
    "Hurdle": "hurdle",
    "Gamma": "gamma",
    "InverseGaussian": "inverse_gaussian",
    "Normal": "normal",
    "GammaMixed": "gamma_mixed",
    "GammaGee": "gamma_gee",
    "LognormalMixed": "lognormal_mixed",
    "Tweedie": "tweedie",
    "Logistic": "logistic",
    "Quantile": "quantile",
}


def _from_format_1(stored: Stored) -> Stored:
    kind, fields = stored["class"], dict(stored["fields"])
    if family := _FAMILIES_OF_FORMAT_1.get(kind):
        if base := fields.pop("base", None):
            family += f"_{base['family']}"
            fields["zero"] = "constant" if fields.pop("constant_zero") else "features"
        if kind in ("Binomial", "Hurdle"):
            fields["exposure_offset"] = True
        return {"family": family, "fields": fields}
    if kind == "Loading":
        fields["floor"] = False
    return {"class": kind, "fields": fields}


def _from_format_2(stored: Stored) -> Stored:
    fields = dict(stored["fields"])
    if stored.get("class") == "YearlyCosts":
        fields["tail_start"] = fields.pop("largest")
    if stored.get("class") == "Tariff":
        _hand_over_units(fields)
        fields["links"] = _pop_links(fields)
    return stored | {"fields": fields}


def _hand_over_units(fields: dict[str, Any]) -> None:
    """The exposure of a year lay with the costs, and only the intake knew when years begin."""
    intake = fields.get("intake")
    if costs := fields.get("costs"):
        full_year = costs["fields"].pop("full_year")
        if intake and fields.get("exposure"):
            intake["fields"]["full_year"] = full_year
    if intake and (trend := fields.get("trend")):
        trend["fields"]["year_starts"] = intake["fields"]["year_starts"]


def _pop_links(fields: dict[str, Any]) -> list[Stored]:
    """Take out the trend and the history, each of which had a field of its own in format 2."""
    trend = fields.pop("trend", None)
    history = fields.pop("experience", None)
    if history:
        expected_claims = history["fields"]["yardstick"]["fields"]
        expected_claims["trend"] = trend
    return [link for link in (trend, history) if link]


def _from_format_3(stored: Stored) -> Stored:
    fields = dict(stored["fields"])
    if stored.get("class") == "Table":
        del fields["covariances"]  # whose intervals are in the tariff's rate table
    if stored.get("class") == "YearlyCosts":
        at_manual_rates, after_history = fields.pop("group_variances")
        shared = {
            "level": fields.pop("level_variance"),
            "between": at_manual_rates,
            "after_history": after_history,
            "largest_group": fields.pop("largest_group"),
        }
        fields["shared"] = {"class": "SharedRisk", "fields": shared}
    return stored | {"fields": fields}


_STEPS: dict[int, Callable[[Stored], Stored]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}


def migrated(structure: Any, version: int) -> Any:
    """`structure`, which was flattened in format `version`, as today's format would have it."""
    for older in range(version, FORMAT_VERSION):
        structure = _innermost_first(structure, _STEPS[older])
    return structure


def _innermost_first(value: Any, step: Callable[[Stored], Stored]) -> Any:
    if isinstance(value, list):
        return [_innermost_first(entry, step) for entry in value]
    if not isinstance(value, dict):
        return value
    inner = {key: _innermost_first(entry, step) for key, entry in value.items()}
    return step(inner) if "fields" in inner else inner
