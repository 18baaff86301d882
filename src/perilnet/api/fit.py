"""`perilnet.fit`: a study's tariffs, fitted on all rows in this process."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.data.checks.tariffs import tariff_findings
from perilnet.data.portfolio import Portfolio
from perilnet.draft.check import checked
from perilnet.errors import PerilnetError, PerilnetWarning, plural
from perilnet.models.fitter import Fitter
from perilnet.predictors.custom.checks import check_modules
from perilnet.pricing.build import Built, Stage, build_tariff
from perilnet.pricing.saved.findings import saved_findings
from perilnet.pricing.tariff import Tariff
from perilnet.pricing.trend.fit import fit_trend
from perilnet.reading import Source
from perilnet.storage.named_tariffs import open_saved
from perilnet.storage.saved_tariff import load_tariff
from perilnet.study.layout import ALL_ROWS
from perilnet.study.schema import Study
from perilnet.study.study_file import parse_study, read_yaml


def fit(
    study: Mapping[str, Any] | str | PathLike[str], members: Any = None, claims: Any = None
) -> dict[str, Tariff]:
    """Fit a study's tariffs on all its rows, and give them by name.

    They are those that `perilnet run` would save. Nothing is cross-validated, and no file is
    written. The data gets the checks of `perilnet check`: odd data raises a `PerilnetWarning`, and
    wrong data a `PerilnetError`. A tariff that the study names as `saved` comes back as it is. One
    with a custom module can price, but cannot be saved.

    Args:
        study: A study file, or its keys as a dict.
        members: A pandas or polars frame, or a path, in place of the study's `data.members`.
        claims: The same for `data.claims`, or a list with one for each of its tables.

    >>> import polars as pl
    >>> members = pl.DataFrame({"n": [0, 1, 2, 1] * 50, "paid": [0, 80, 190, 130] * 50})
    >>> tariffs = fit(
    ...     {
    ...         "data": {"perils": {"visits": {"count": "n", "amount": "paid"}}},
    ...         "models": {"mean": {"family": "tweedie", "predictor": "glm"}},
    ...         "tariffs": {"plain": {"cost": "mean"}},
    ...     },
    ...     members,
    ... )
    >>> tariffs["plain"].price(members.head(1))["total"].round(6).to_list()
    [100.0]
    """
    settings, frames = _with_tables(study, members, claims)
    if not settings.tariffs:
        raise PerilnetError(
            "The study has no `tariffs`. Add one, or fit a single model with perilnet.Regressor."
        )
    check_modules(settings)
    unsplit = settings.model_copy(update={"splits": {}})  # none is made, so none must suit the data
    prepared = checked(unsplit, frames)
    saved = open_saved(unsplit, prepared.portfolio)
    in_saved = saved_findings(unsplit, saved.values())
    in_tariffs = tariff_findings(unsplit, prepared.portfolio)
    findings = pl.concat([in_saved, in_tariffs, prepared.findings])
    notes = [_sentence(**row) for row in findings.iter_rows(named=True)]
    built, notes_on_models = fit_tariffs(settings, prepared.portfolio)
    for note in [*notes, *notes_on_models]:
        warnings.warn(note, PerilnetWarning, stacklevel=2)
    return {
        name: load_tariff(tariff.saved) if tariff.saved else built[name].tariff
        for name, tariff in settings.tariffs.items()
    }


def fit_tariffs(
    study: Study, portfolio: Portfolio, train: Mask | None = None, *, upto: Stage = "sale"
) -> tuple[dict[str, Built], list[str]]:
    """Do in one process what the workflow's jobs do: fit the trend, the models and the tariffs.

    It gives the fitted tariffs by name, and the notes on their models. By default all rows `train`.
    """
    if train is None:
        train = np.ones(len(portfolio), dtype=bool)
    rows = portfolio if train.all() else portfolio.take(train)
    trend = None
    if study.data.has_periods:
        trend, _ = fit_trend(study, rows)
        rows = trend.on_level(rows)
    fitter = Fitter(study, rows, (ALL_ROWS, 1))
    built = {}
    for name in study.tariffs:
        if name in study.saved_tariffs:
            continue
        models = {model: fitter.get(model) for model in study.models_of(name)}
        built[name] = build_tariff(study, name, models, portfolio, train, trend, upto=upto)
    notes = [
        f"Model '{name}', {note}" for name, model in fitter.fitted.items() for note in model.notes
    ]
    return built, notes


def _with_tables(
    study: Mapping[str, Any] | str | PathLike[str], members: Any, claims: Any
) -> tuple[Study, dict[str, Source]]:
    """The checked study, and the frames by the names that stand in it for their paths."""
    given: dict[str, Any]
    if isinstance(study, Mapping):
        given, source = {"study": "study"} | dict(study), "The study"
    elif isinstance(study, str | PathLike):
        given, source = read_yaml(study), str(study)
    else:
        raise PerilnetError("Give the study first, as a file or a dict, and then its tables.")
    data = given.get("data")
    if not isinstance(data, Mapping | None):
        raise PerilnetError(f"{source}: data: expected keys and values, such as {{key: value}}.")
    data, frames = dict(data or {}), {}

    def path_for(table: Any, name: str) -> str:
        if isinstance(table, str | PathLike):
            return str(table)
        frames[name] = table
        return name

    if members is not None:
        if data.get("example") is not None:
            raise PerilnetError("The study names an `example`. Remove that to give `members`.")
        data["members"] = path_for(members, "The members")
    if claims is not None:
        data["claims"] = [
            {**keys, "path": path_for(table, name), "query": None, "database": None}
            for name, keys, table in _claim_tables(claims, data.get("claims"))
        ]
    return parse_study(given | {"data": data}, source), frames


def _claim_tables(claims: Any, section: Any) -> list[tuple[str, Mapping[str, Any], Any]]:
    """Each table of `claims`, after its name in messages and its keys in the study's `section`."""
    tables, described = _as_list(claims), _as_list(section)
    if not all(isinstance(keys, Mapping) for keys in described):
        raise PerilnetError(
            "`data.claims` must describe each table by keys, such as {key: member, amount: paid}."
        )
    if len(tables) != len(described):
        raise PerilnetError(
            f"`data.claims` describes {plural(len(described), 'table')}, and `claims` has "
            f"{len(tables)}. Describe each one there, with its `key` and its `amount`."
        )
    names = [f"The claims {number}" for number in range(1, len(tables) + 1)]
    if len(tables) == 1:
        names = ["The claims"]
    return list(zip(names, described, tables, strict=True))


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _sentence(file: str, column: str, finding: str, rows: int, rule: str, **rest: str) -> str:
    place = ", ".join(filter(None, [file, column]))
    examples = f" ({rest['examples']})" if rest["examples"] else ""
    return f"{place}: {finding} in {plural(rows, 'row')}{examples}. {rule}"
