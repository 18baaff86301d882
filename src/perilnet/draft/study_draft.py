"""From the user's tables to a study that is known to load."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from perilnet.data.prepare import prepare_portfolio
from perilnet.data.prepared import Prepared
from perilnet.draft import roles as guess
from perilnet.draft.amounts import guess_amounts
from perilnet.draft.benefits import cover_by_any_benefit, narrow_benefits, set_benefit_aside
from perilnet.draft.choices import likeliest
from perilnet.draft.claims_section import guess_claims
from perilnet.draft.codes_section import guess_codes, say_what_is_read
from perilnet.draft.extract import Extract, find_persons, sort_out
from perilnet.draft.premium import guess_premium, guess_premium_unit
from perilnet.draft.remedies import (
    add_doubts,
    add_remedies,
    add_time,
    mend_claims,
    mend_doubles,
    mend_leaks,
    mend_overlaps,
)
from perilnet.draft.roles import Roles
from perilnet.draft.timeline import guess_timeline
from perilnet.draft.timezone import ask_for_zone, guess_zone
from perilnet.draft.yaml_text import write_study
from perilnet.errors import PerilnetError
from perilnet.reading import DETECT
from perilnet.study.data import DataSettings, FileFormat
from perilnet.study.study_file import parse_study


@dataclass(frozen=True)
class Draft:
    """A commented study file, and sentences on what was guessed and what was left out."""

    text: str
    guesses: list[str]
    has_choices: bool


def draft_study(*paths: str | os.PathLike[str], format: FileFormat = DETECT) -> Draft:
    """Draft a study of the tables or folders at `paths`, which it names as they are given."""
    extract = _on_local_clock(list(map(Path, paths)), format)
    roles = extract.roles
    guess.guess_frame(roles, [files.keys[0].ours for files in extract.claims])
    find_persons(extract)
    period = guess_timeline(extract)
    if not roles.data.keys() & {"exposure", "cover", "period"}:
        roles.guesses.append("No exposure was found, so each row counts as 1.")
    if extract.claims:
        roles.outcomes += [column.is_set for column in roles.free if column.is_count]
        guess_claims(extract, period)
    else:
        _guess_own_perils(extract)
    has_costs = all("amount" in peril for peril in roles.data.get("perils", {}).values())
    if has_costs:
        guess_premium(roles)
    else:
        roles.guesses.append("There are no tariffs, as they need an `amount` for every peril.")
    benefit = set_benefit_aside(extract, period)
    guess.guess_features(roles)

    source = Path(paths[0]).resolve() if Path(paths[0]).is_dir() else Path(extract.members.path)
    name = re.sub(r"\W+", "_", source.name.partition(".")[0])[:100].strip("_") or "my_study"
    study: dict[str, Any] = {"study": name, "data": roles.data, "splits": roles.splits}
    study |= _models_and_tariffs(roles, has_costs=has_costs)
    data, prepared = _first_load(study, extract)
    if any([mend_doubles(roles, prepared.portfolio), mend_leaks(roles, prepared.portfolio)]):
        study |= _models_and_tariffs(roles, has_costs=has_costs)
        data, prepared = _make_it_load(study, roles)
    if mend_overlaps(roles, data, prepared):  # first, since copies look like repeated amounts
        data, prepared = _make_it_load(study, roles)
    if mend_claims(roles, data, prepared):
        data, prepared = _make_it_load(study, roles)
    if benefit and data.has_dated_claims:
        cover_by_any_benefit(roles, benefit, prepared.portfolio)
        narrow_benefits(roles, benefit, _make_it_load(study, roles)[1].portfolio)
        data, prepared = _make_it_load(study, roles)
    guess_amounts(roles, data)
    guess_premium_unit(roles, prepared.findings)
    ask_for_zone(roles, prepared)
    add_remedies(roles, data, prepared.portfolio)
    add_time(roles, prepared.portfolio)
    add_doubts(roles, prepared)
    _add_codes(study, extract, data)
    text = write_study(study, roles.guesses, roles.withheld)
    return Draft(text, roles.guesses, likeliest(study) != study)


def _on_local_clock(paths: list[Path], format: FileFormat) -> Extract:
    """Sort out the tables, and do so again in their zone, since most guesses rest on dates."""
    extract = sort_out(paths, format)
    zone = None if format.timezone else guess_zone(extract)
    if zone is None:
        return extract
    extract = sort_out(paths, format.model_copy(update={"timezone": zone}))
    extract.roles.guesses.append(
        f"Some dates are stored as times in UTC. They are midnight in {zone}, so that is taken "
        "as `format.timezone`."
    )
    return extract


def _guess_own_perils(extract: Extract) -> None:
    roles, table = extract.roles, extract.members.table
    columns = list(roles.free)
    guess.guess_perils(roles)
    if "perils" not in roles.data:
        guess.guess_costs(roles)
    if "perils" not in roles.data:
        raise table.request.error(
            "no column looks like a number of claims or a cost, and no claims table belongs to it. "
            "Give the column a name such as `claims` or `dental_paid`, or put a table with the id "
            "and the `amount` of each claim in the same folder, as claims.csv. "
            f"The columns are: {', '.join(list(table.columns)[:50])}."
            + "".join(f" {guess}" for guess in roles.guesses if "left out:" in guess.lower())
        )
    guess.leave_out_shares(roles, columns)


def _add_codes(study: dict[str, Any], extract: Extract, data: DataSettings) -> None:
    """Last, so that codes which cannot be read cost the draft nothing else."""
    roles, sections = extract.roles, guess_codes(extract)
    if sections and data.id and data.is_dated:
        roles.data["codes"] = sections
        try:
            _load(study)
        except PerilnetError as error:
            del roles.data["codes"]
            roles.guesses.append(f"There are no `codes`, since they could not be read: {error}")
        else:
            roles.guesses.append(say_what_is_read(sections))
        return
    roles.guesses += [
        f"{sample.path} is left out: its codes need members with an id and dates."
        for files in extract.codes
        for sample in files.series
    ]


def _models_and_tariffs(roles: Roles, *, has_costs: bool) -> dict[str, Any]:
    sections = _models(roles, has_costs=has_costs)
    _keep_wide_features_for_gam(sections["models"], roles)
    return sections


def _models(roles: Roles, *, has_costs: bool) -> dict[str, Any]:
    glm = {"predictor": "glm"} | ({"splines": roles.splines} if roles.splines else {})
    if any("count" not in peril for peril in roles.data.get("perils", {}).values()):
        return _cost_models(glm, has_features=len(roles.data["features"]) > len(roles.wide))
    models = {"nb_glm": {"family": "negative_binomial", **glm}}
    tariffs = {"regression": "nb_glm"}
    if len(roles.data["features"]) > len(roles.wide):
        models["poisson_gam"] = {"family": "poisson", "predictor": "gam", "interactions": "auto"}
        models["nb_cann"] = {
            "family": "negative_binomial",
            "predictor": "network",
            "base": "nb_glm",
        }
        models["poisson_trees"] = {"family": "poisson", "predictor": "boosting"}
        tariffs |= {"table": "poisson_gam", "neural": "nb_cann", "trees": "poisson_trees"}
    if not has_costs:
        return {"models": models}
    return {
        "models": models | {"gamma_glm": {"family": "gamma", "predictor": "glm"}},
        "tariffs": {name: {"frequency": m, "severity": "gamma_glm"} for name, m in tariffs.items()},
    }


def _keep_wide_features_for_gam(models: dict[str, Any], roles: Roles) -> None:
    for model in models.values() if roles.wide else []:
        if model["predictor"] != "gam":
            model["features"] = [name for name in roles.data["features"] if name not in roles.wide]


def _cost_models(glm: dict[str, Any], *, has_features: bool) -> dict[str, Any]:
    models = {f"{family}_glm": {"family": family, **glm} for family in ("tweedie", "logistic")}
    models["gamma_glm"] = {"family": "gamma", "predictor": "glm"}
    tariffs = {
        "regression": {"cost": "tweedie_glm"},
        "two_part": {"frequency": "logistic_glm", "severity": "gamma_glm"},
    }
    if has_features:
        models["tweedie_trees"] = {"family": "tweedie", "predictor": "boosting"}
        models["tweedie_gam"] = {"family": "tweedie", "predictor": "gam", "interactions": "auto"}
        tariffs["table"] = {"cost": "tweedie_gam"}
        tariffs["trees"] = {"cost": "tweedie_trees"}
    return {"models": models, "tariffs": tariffs}


def _first_load(study: dict[str, Any], extract: Extract) -> tuple[DataSettings, Prepared]:
    """Where several tables do not go together, a guess is likelier at fault than a file."""
    try:
        return _make_it_load(study, extract.roles)
    except PerilnetError as error:
        if not extract.claims:
            raise
        guesses = "".join(f"\n- {guess}" for guess in extract.roles.guesses)
        raise PerilnetError(
            f"{error}\n\nThat follows from these guesses:{guesses}\n\nIf one is wrong, give `init` "
            "only the files that matter, or write the `data` section yourself. A `query` can join "
            "and reshape tables."
        ) from None


def _make_it_load(study: dict[str, Any], roles: Roles) -> tuple[DataSettings, Prepared]:
    """Leave invalid rows out if there are any. Other problems are the user's to mend."""
    try:
        return _load(study)
    except PerilnetError as error:
        if "invalid_rows: drop" not in str(error):
            raise
        roles.data["invalid_rows"] = "drop"
        roles.guesses.append(
            "Some rows cannot be priced, and `invalid_rows: drop` leaves them out. "
            "`perilnet check` lists them."
        )
        return _load(study)


def _load(settings: dict[str, Any]) -> tuple[DataSettings, Prepared]:
    study = parse_study(likeliest(settings), source="The draft")
    return study.data, prepare_portfolio(study.data, study.splits, study.seed)
