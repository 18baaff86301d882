"""The answer names the best tariff for new business apart from the best for renewals."""

from dataclasses import replace

import polars as pl
import pytest

from perilnet.data.examples.insurer import Insurer
from perilnet.evaluation.comparison import compare, compare_business
from perilnet.report.chapters.business import (
    best_for_sale,
    business,
    error_in_totals,
    how_to_read,
    own_claims,
)
from perilnet.report.results import Results
from perilnet.tables.bundle import read_bundle, stack_tables
from perilnet.tracking.runs import contestant_runs
from tests.pricing.raw import MODELS, PLAIN, study_of_extract
from tests.workflow.runs import run_here

TARIFFS = {
    "group": PLAIN | {"history": "group"},
    "manual": PLAIN,
    "member": PLAIN | {"history": "member"},
    "loaded": PLAIN | {"history": "group", "quantile": "high", "weight": 0.01},
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    study, _ = study_of_extract(Insurer(4000, premiums=True, employer_effect=0.06), folder)
    study = study.model_dump(mode="json", exclude_unset=True)
    study["data"] |= {"premium": "monthly_premium", "premium_per": "month"}
    study["models"] = MODELS | {"high": {"family": "quantile", "predictor": "glm", "features": []}}
    study |= {"tariffs": TARIFFS, "splits": {"cv": {"folds": 2}}, "explain": {"models": []}}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield run_here(study, pl.DataFrame({"unused": [0]}), report=False)


@pytest.fixture(scope="module")
def results(job):
    tables = stack_tables(({}, read_bundle(job.layout.scores(x))) for x in job.study.contestants)
    tables["comparison"] = compare(tables["metrics"], tables["influences"], job.study)
    tables["business"] = compare_business(tables["business"], job.study)
    return Results(job.study, tables, "")


def changed(results, table):
    return replace(results, tables=results.tables | {"business": table})


def test_group_history_wins_clearly_in_employers_totals(results):
    scores = results.table("business", on="renewals", model="group")
    by_members, by_groups = scores.select(pl.col("difference") / pl.col("value")).to_series()
    assert by_groups < 4 * by_members < 0
    assert scores.filter(by="groups")["simultaneous_high"].item() < 0


def test_new_business_has_no_past_no_premium_in_force_and_no_loading(results):
    scores = results.table("business", on="new_business", by="groups")
    assert set(scores.filter(pl.col("rank").is_null())["model"]) == {"loaded", "current"}
    equals = scores.filter(difference=0)["model"]
    assert equals.to_list() == ["manual", "group", "member"]


def test_the_answer_goes_by_employers_totals_and_warns_of_members_history(results):
    answer = best_for_sale(results)
    assert "By groups' totals, the best tariff for new business is “manual”" in answer
    assert "For renewals it is “member”" in answer
    assert "which no tariff can remove" in error_in_totals(results)
    assert "“member”. Without that, the first for renewals is “group”, " in own_claims(results)


def test_mlflow_has_the_errors(job, results):
    (run,) = contestant_runs(job.graph, "group")
    error = results.table("business", on="renewals", by="groups", model="group")["value"].item()
    assert run.metrics["test_group_error_renewals"] == error


@pytest.mark.parametrize("is_clear", [False, True])
def test_a_lead_within_chance_is_called_so(results, is_clear):
    judged = pl.when(pl.col("rank") > 1).then(is_clear)
    table = results.table("business").with_columns(clearly_behind_best=judged)
    assert best_for_sale(changed(results, table)).count("within chance") == (0 if is_clear else 2)


def test_households_are_judged_by_members(results):
    households = changed(results, results.table("business").with_columns(group_size=4))
    assert best_for_sale(households).startswith("The best tariff for new business is “manual”")


def test_without_totals_the_answer_goes_by_members_and_the_chapter_says_why(results):
    cut = changed(results, results.table("business", by="members"))
    assert best_for_sale(cut).startswith("The best tariff for new business")
    assert "not compared for new business and renewals on cv" in " ".join(how_to_read(cut))


def test_scores_of_an_earlier_release_give_no_ranking_and_still_the_caution(results):
    earlier = changed(results, pl.DataFrame())
    assert (best_for_sale(earlier), list(business(earlier))) == ("", [])
    assert own_claims(earlier).startswith("Many markets forbid")
