"""The columns that each built-in example brings. A study may override any of these keys."""

from typing import Any


def _perils(*names: str) -> dict[str, dict[str, str]]:
    return {name: {"count": f"{name}_count", "amount": f"{name}_amount"} for name in names}


EXAMPLE_COLUMNS: dict[str, dict[str, Any]] = {
    "rand_hie": {
        "id": "zper",
        "group": "household",
        "exposure": "time",
        "features": {
            "age": "numeric",
            "gender": "categorical",
            "site": "categorical",
            "coinsurance": "categorical",
            "self_rated_health": "categorical",
            "chronic_diseases": "numeric",
            "physical_limitation": "numeric",
            "mental_health_index": "numeric",
            "education": "numeric",
            "income": {"type": "numeric", "transform": "log1p"},
            "family_size": {"type": "numeric", "transform": "log"},
        },
        "perils": _perils("outpatient", "inpatient", "mental_health"),
    },
    "simulated_health_fund": {
        "id": "member",
        "features": {
            "age": "numeric",
            "gender": "categorical",
            "permanence": "numeric",
            "region": "categorical",
            "firm_size": {"type": "numeric", "transform": "log"},
            "relation": "categorical",
        },
        "perils": _perils("visits", "dental", "diagnostics"),
    },
    "simulated_admissions": {
        "id": "member",
        "exposure": "exposure",
        "features": {
            "age": "numeric",
            "sex": "categorical",
            "area": "categorical",
            "state": "categorical",
            "employment": "categorical",
            "plan": "categorical",
        },
        "perils": {"admissions": {"count": "admissions_count"}},
    },
    "simulated_dependence": {
        "id": "member",
        "features": {"x1": "numeric", "x2": "numeric"},
        "perils": _perils("claims"),
    },
}


_PERIODS = {"rand_hie": "year"}


def with_example_period(study: dict[str, Any]) -> dict[str, Any]:
    """An example's period is used only on demand, since it brings a trend with it."""
    data, sections = study.get("data"), (study.get(key) for key in ("tariffs", "splits"))
    entries = [x for section in sections if isinstance(section, dict) for x in section.values()]
    is_wanted = any(isinstance(x, dict) and x.keys() & {"history", "rolling"} for x in entries)
    if isinstance(data, dict) and (period := _PERIODS.get(str(data.get("example")))):
        return (
            study | {"data": {"period": period} | data} if is_wanted or "trend" in study else study
        )
    return study
