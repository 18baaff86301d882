"""Extracts that load and are wrong: `check` warns, and `init` drafts the remedy that it names."""

import numpy as np
import polars as pl
import pytest
import yaml

from perilnet.draft import draft_study
from perilnet.draft.check import checked
from perilnet.study.study_file import load_for_extracts

MEMBERS = 400
IDS = np.array([f"M{number:03}" for number in range(MEMBERS)])
NEW_YEAR = np.datetime64("2024-01-01")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def drafted(tmp_path):
    def draft(**tables):
        for name, columns in tables.items():
            pl.DataFrame(columns).write_csv(tmp_path / f"{name}.csv")
        return yaml.safe_load(draft_study(tmp_path).text)

    return draft


def check(study):
    """Gives the portfolio, and the rule of each warning by its finding."""
    prepared = checked(load_for_extracts(study))
    warnings = prepared.findings.filter(severity="warning")
    return prepared.portfolio, dict(warnings["finding", "rule"].rows())


def costs(rng, share=1.0, rows=MEMBERS):
    return (rng.lognormal(6, 1.2, rows) * (rng.random(rows) < share)).round(2)


def claims_of(rng, ids):
    days = NEW_YEAR + np.linspace(0, 365, len(ids)).astype(int)
    return {"member_id": ids, "service_date": days, "paid_amount": costs(rng, rows=len(ids))}


def eligibility(rng):
    born = NEW_YEAR - rng.integers(7_000, 25_000, MEMBERS)
    spans = {"start_date": "2024-01-01", "end_date": "2024-12-31"}
    return {"member_id": IDS, "birth_date": born, **spans}


def test_a_total_and_the_charges_are_not_charged_beside_the_parts(drafted, rng):
    first, second = costs(rng, 0.6), costs(rng, 0.5)
    charges = ((first + second) * rng.uniform(2, 3, MEMBERS)).round(2)
    people = {"id": IDS, "A": first, "B": second, "C": (first + second).round(2), "D": charges}
    study = drafted(people=people)
    portfolio, warnings = check(study)
    assert portfolio.total_paid.sum() == pytest.approx((first + second).sum())
    assert not warnings

    study["data"]["perils"] = {name: {"amount": name} for name in "ABCD"}
    found = " ".join(check(study)[1])
    assert "nearly a multiple of 'C'" in found
    assert "the sum of 'B' and 'A'" in found


def test_perils_that_only_go_together_are_both_kept(drafted, rng):
    visits = costs(rng, 0.7)
    drugs = (visits * rng.lognormal(0, 0.6, MEMBERS)).round(2)
    study = drafted(people={"id": IDS, "visits_paid": visits, "drugs_paid": drugs})
    assert len(study["data"]["perils"]) == 2
    assert not check(study)[1]


def test_the_members_own_share_is_no_feature(drafted, rng):
    was_admitted = rng.random(MEMBERS) < 0.2
    is_ill = was_admitted ^ (rng.random(MEMBERS) < 0.1)  # a strong feature, and a fair one
    members = eligibility(rng) | {"resp": 1000 * was_admitted, "chronic": 1 * is_ill}
    study = drafted(
        eligibility=members,
        hospital_claims=claims_of(rng, IDS[was_admitted]),
        drug_claims=claims_of(rng, rng.choice(IDS, 900)),
    )
    assert list(study["data"]["features"]) == ["age", "chronic"]
    study["data"]["features"]["resp"] = "numeric"
    assert "a feature that tells who claims for 'hospital'" in check(study)[1]


def test_claims_alone_lack_the_other_members(drafted, rng, tmp_path):
    study = drafted(claims=claims_of(rng, rng.choice(IDS, 300)))
    assert "`data.members`" in check(study)[1]["no member without a claim"]
    assert "Every member has a claim" in " ".join(draft_study(tmp_path).guesses)


def test_a_person_with_two_ids_is_covered_once(drafted, rng):
    once = pl.DataFrame(eligibility(rng)).with_columns(person_id="P" + pl.col("member_id"))
    spans = pl.concat([once, once[:40].with_columns(pl.col("member_id") + "b")])
    study = drafted(eligibility=spans, claims=claims_of(rng, rng.choice(spans["member_id"], 500)))
    portfolio, _ = check(study)
    assert (portfolio.exposure.sum(), portfolio.counts["claims"].sum()) == (MEMBERS, 500)
    study["data"]["id"] = "member_id"
    assert "`data.id: person_id`" in check(study)[1]["a person with two ids"]


def test_a_policys_id_is_no_persons(drafted, rng):
    policies = {"policy_id": [f"P{min(number, 380)}" for number in rng.integers(0, 380, MEMBERS)]}
    claims = claims_of(rng, rng.choice(IDS, 500))
    study = drafted(eligibility=eligibility(rng) | policies, claims=claims)
    assert study["data"]["id"] == "member_id"
    assert "a person with two ids" not in check(study)[1]


def test_the_terms_own_dates_lead_to_its_row(drafted, rng):
    terms = pl.concat(
        pl.DataFrame({"policy_id": IDS, "begin": f"{year}-01-01", "end": f"{year}-12-31"})
        for year in (2023, 2024)
    )
    claims = terms.sample(300, seed=1).with_columns(paid_amount=costs(rng, rows=300))
    study = drafted(policies=terms, claims=claims)
    portfolio, warnings = check(study)
    assert (portfolio.exposure.sum(), portfolio.counts["claims"].sum()) == (2 * MEMBERS, 300)
    assert not warnings
    study["data"]["claims"][0] |= {"key": "policy_id", "date": "begin"}
    assert "a date that is the cover's first or last day" in check(study)[1]


def test_prescriptions_are_no_cover(drafted, rng):
    starts = NEW_YEAR + rng.integers(0, 366, 900)
    medications = {"member_id": rng.choice(IDS[:300], 900), "start": starts, "stop": starts + 30}
    medications["covered_by_payer"] = costs(rng, rows=900)
    spans = {key: own for key, own in eligibility(rng).items() if key != "birth_date"}
    portfolio, _ = check(drafted(transitions=spans, medications=medications))
    assert portfolio.exposure.sum() == pytest.approx(MEMBERS, rel=0.01)
    assert portfolio.total_paid.sum() == pytest.approx(medications["covered_by_payer"].sum())


def test_a_year_holds_at_most_a_year_of_exposure(drafted, rng):
    years = np.where(np.arange(MEMBERS) < 3, 1.5, 1)
    people = {"id": IDS, "year": 2024, "exposure": years, "paid": costs(rng, 0.6)}
    study = drafted(people=people)
    assert "a member with more than a year of exposure in a year" in check(study)[1]
