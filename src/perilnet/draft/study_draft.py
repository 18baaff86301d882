"""From a table to a study that is known to load."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from perilnet.data.assembly import load_portfolio
from perilnet.data.portfolio import Portfolio
from perilnet.draft import roles as guess
from perilnet.draft.columns import Column
from perilnet.draft.neighbours import find_claims
from perilnet.draft.remedies import add_remedies
from perilnet.draft.roles import Roles
from perilnet.draft.yaml_text import write_study
from perilnet.errors import PerilnetError
from perilnet.reading import DETECT, read_table
from perilnet.study.data import DataSettings, FileFormat
from perilnet.study.study_file import parse_study


@dataclass(frozen=True)
class Draft:
    """A commented study file, and sentences on what was guessed and what was left out."""

    text: str
    guesses: list[str]


def draft_study(path: str | os.PathLike[str], *, format: FileFormat = DETECT) -> Draft:
    """Draft a study of the members table at `path`, which the study names as it is given."""
    path = Path(path)
    table = read_table(path, None, format, section="format")
    if not len(table):
        raise table.request.error("it has no rows below its header.")
    columns = [Column.of(table, name) for name in table.columns]
    written = format.model_dump() | {"sheet": table.sheet}
    written["encoding"] = format.encoding or table.guessed_encoding
    roles = Roles(list(columns), {"members": str(path)})
    roles.data["format"] = {key: value for key, value in written.items() if value is not None}

    guess.guess_frame(roles)
    guess.guess_perils(roles)
    if "perils" not in roles.data:
        claims = find_claims(path, columns, roles.data.get("id"), format)
        if claims is None:
            raise table.request.error(
                "no column looks like a number of claims, and no claims table lies beside it. "
                "Give the column a name such as `claims` or `dental_count`, or put a table with "
                "the id and the `amount` of each claim in the same folder, as claims.csv. "
                f"The columns are: {', '.join(list(table.columns)[:50])}."
            )
        roles.data["claims"] = claims
        roles.guesses.append(
            f"{claims['path']} is taken as the claims table, with '{claims['amount']}' as the cost."
        )
    has_costs = all("amount" in peril for peril in roles.data.get("perils", {}).values())
    if has_costs:
        roles.take("premium", [c for c in roles.free if c.is_premium], "the current premium")
    else:
        roles.guesses.append("There are no tariffs, as they need an `amount` for every peril.")
    guess.guess_features(roles)

    name = re.sub(r"\W+", "_", path.name.partition(".")[0])[:100].strip("_") or "my_study"
    study = {"study": name, "data": roles.data, "splits": roles.splits}
    study |= _models(roles, has_costs=has_costs)
    add_remedies(roles, *_make_it_load(study, roles))
    return Draft(write_study(study, roles.guesses), roles.guesses)


def _models(roles: Roles, *, has_costs: bool) -> dict[str, Any]:
    glm = {"predictor": "glm"} | ({"splines": roles.splines} if roles.splines else {})
    models = {"nb_glm": {"family": "negative_binomial", **glm}}
    tariffs = {"regression": "nb_glm"}
    if roles.data["features"]:
        models["nb_cann"] = {
            "family": "negative_binomial",
            "predictor": "network",
            "base": "nb_glm",
        }
        models["poisson_trees"] = {"family": "poisson", "predictor": "boosting"}
        tariffs |= {"neural": "nb_cann", "trees": "poisson_trees"}
    if not has_costs:
        return {"models": models}
    return {
        "models": models | {"gamma_glm": {"family": "gamma", "predictor": "glm"}},
        "tariffs": {name: {"frequency": m, "severity": "gamma_glm"} for name, m in tariffs.items()},
    }


def _make_it_load(study: dict[str, Any], roles: Roles) -> tuple[DataSettings, Portfolio]:
    """Leave invalid rows out if there are any. Other problems are the user's to mend."""
    try:
        return _load(study)
    except PerilnetError:
        roles.data["invalid_rows"] = "drop"
        roles.guesses.append(
            "Some rows cannot be priced, and `invalid_rows: drop` leaves them out. "
            "`perilnet check` lists them."
        )
        return _load(study)


def _load(settings: dict[str, Any]) -> tuple[DataSettings, Portfolio]:
    study = parse_study(settings, source="The draft")
    return study.data, load_portfolio(study.data, study.splits, study.seed)[0]
