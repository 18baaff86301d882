"""A renewal's files: each exhibit against the raw claims and the table, and in LibreOffice."""

import datetime
import math
import shutil
import subprocess
from dataclasses import replace

import openpyxl
import polars as pl
import pytest
import yaml
from typer.testing import CliRunner

import perilnet
from perilnet import PerilnetError
from perilnet.cli import app
from perilnet.pricing.renewal.accounts import Account, PastPeriod, accounts_of
from perilnet.pricing.renewal.renewal import Renewal
from perilnet.pricing.renewal.terms import Terms
from perilnet.report.renewal.exhibit import exhibit_of
from perilnet.report.renewal.exhibit_page import exhibit_page
from perilnet.report.renewal.exhibit_workbook import exhibit_workbook
from perilnet.study.benefits import Expenses
from tests.pricing.employers import PLAN, spans_of, write_book
from tests.pricing.raw import PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")

# The figures of the quick start of ratingmodels 0.9.2.
YEAR = PastPeriod(
    datetime.date(2024, 1, 1),
    datetime.date(2024, 12, 31),
    paid=46_400_000,
    excess=875_000,
    member_months=96_000,
    trend=0.075,
    years=1.5,
    members_factor=1.01,
    pooling_charge=4,
)
WORKED = Account(
    name="Worked",
    start=datetime.date(2025, 7, 1),
    members=8000,
    periods=[YEAR],
    manual_rate=540.90,
    current_rate=560,
    pooling_point=250_000,
    full_credibility=120_000,
    expenses=Expenses(per_member=22 * 12, share=0.088),
    cap=0.08,
    reasons={"trend": 1.075, "members": 1.01, "plan": 1, "experience": 1.01, "expenses": 1},
)
MORE_TARIFFS = {
    "rooted": PLAIN | {"history": "group", "full_credibility": 2000},
    "scored": PLAIN | {"history": "claims", "history_seeds": 1},
    "filed": {"follows": "manual", "perils": "together", "max_ratio": {"age": 2}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    study = write_book(folder)
    study["tariffs"] |= MORE_TARIFFS
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    (folder / "plan.yaml").write_text(yaml.safe_dump(PLAN))
    for name, tariff in perilnet.fit(study).items():
        perilnet.save_tariff(tariff, folder / name)
    return folder


def renewal_of(folder, name, plan=PLAN):
    tariff = perilnet.load_tariff(folder / name)
    terms = Terms.of(tariff, plan=plan, current_plan=None, cap=0.2, spread=True)
    return Renewal.of(tariff, folder / "study.yaml", "renews", terms)


def renew(folder, output, *flags, study="study.yaml"):
    arguments = ["renew", folder / "group", folder / study, "-o", output, *flags]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_the_published_arithmetic():
    sheet = exhibit_of(WORKED)
    published = {
        "Experience rate": 537.84,
        "Blended rate": 538.16,
        "Indicated rate": 614.22,
        "New rate": 604.80,
    }
    assert {label: round(sheet.value_of(label), 2) for label in published} == published
    assert round(sheet.value_of("Indicated change"), 4) == 0.0968


@pytest.mark.parametrize("name", ["manual", "group", "limited", "member", *MORE_TARIFFS])
def test_an_exhibit_leads_from_the_paid_claims_to_the_tables_premium(folder, name):
    renewal = renewal_of(
        folder, name, PLAN | {"rating": {"children": 0}} if name == "filed" else PLAN
    )
    claims = pl.read_parquet(folder / "claims.parquet").join(spans_of(), "id")
    claims = claims.filter(pl.col("day") <= pl.col("end").fill_null(datetime.date.max))
    rows = renewal.table(details=True).rows(named=True)
    for account, row in zip(accounts_of(renewal), rows, strict=True):
        sheet = exhibit_of(account)
        assert account.name in exhibit_page(account, sheet)
        _heading, first, *_ = sheet.lines
        own = claims.filter(firm=account.name)
        assert first.label == "Paid claims"
        assert sheet.value_of("Paid claims") == pytest.approx(own["paid"].sum())
        assert sheet.value_of("Premium for the year") == pytest.approx(row["premium"])
        assert sheet.value_of("Experience") == pytest.approx(row["experience_factor"])
        labels = ["Trend", "Members", "Plan", "Experience", "Expenses", "Cap"]
        assert math.prod(map(sheet.value_of, labels)) == pytest.approx(1 + row["change"])
        if point := account.pooling_point:
            years = own.group_by("id", pl.col("day").dt.year()).agg(pl.sum("paid"))
            assert sheet.value_of(f"Claimants above {point:,.0f}") == (years["paid"] > point).sum()
        if name in ("group", "rooted", "scored"):  # then nothing is left to adjust
            assert list(account.adjustments.values()) == pytest.approx([1])
            assert account.rating_factor == pytest.approx(1)


def test_a_late_joiners_months_are_completed_and_put_into_their_season(folder):
    accounts = {account.name: account for account in accounts_of(renewal_of(folder, "group"))}
    (period,) = accounts["F29"].periods
    assert (str(period.first_day), str(period.last_day)) == ("2025-10-01", "2025-12-31")
    assert period.completion == pytest.approx(1.45, abs=0.1)  # of 92 days, with a lag of 30
    assert period.season < 1  # since October to December are dear
    assert period.years == pytest.approx(13.5 / 12, abs=0.01)


def test_the_page_says_why_the_rate_rises_with_or_without_a_past():
    page = exhibit_page(WORKED, exhibit_of(WORKED))
    assert "rises by 8.0%, from 560.00 to 604.80" in page
    assert "The largest reason is trend. Without the cap, it would rise by 9.7%." in page
    cheap = replace(WORKED, current_rate=400, cap=None)
    assert "reason is that the rate in force is too low" in exhibit_page(cheap, exhibit_of(cheap))
    dear = replace(WORKED, periods=[replace(YEAR, paid=70_000_000)], cap=None)
    assert "reason is the group&#39;s own claims" in exhibit_page(dear, exhibit_of(dear))
    new = replace(WORKED, periods=[], name="<b>")
    page = exhibit_page(new, exhibit_of(new))
    assert "no past yet" in page
    assert "Renewal of &lt;b&gt;" in page


def test_the_command_writes_the_table_the_summary_and_exhibits_that_name_nobody(folder, tmp_path):
    printed = renew(
        folder, tmp_path, "--from", "renews", "--plan", folder / "plan.yaml", "--cap", 0.2
    )
    table = pl.read_csv(tmp_path / "renewals.csv")
    change = table["premium"].sum() / table["current_premium"].sum() - 1
    held_back = (table["indicated_premium"] - table["premium"]).sum()
    loss_ratio = table["expected"].sum() / table["premium"].sum()
    summary = (tmp_path / "summary.html").read_text(encoding="utf-8")
    for figure in (f"{abs(change):.1%}", f"costs {held_back:,.0f}", f"is {loss_ratio:.1%} of"):
        assert figure in " ".join(printed.split())
        assert figure in summary
    assert 'href="exhibits/F7.html"' in summary
    assert len(list((tmp_path / "exhibits").iterdir())) == 2 * 30
    assert "M0" not in (tmp_path / "exhibits/F0.html").read_text(encoding="utf-8")

    with pytest.warns(perilnet.PerilnetWarning, match="did not write 60 files"):
        renew(folder, tmp_path, "--no-exhibits")


def test_the_command_overwrites_no_input(folder, tmp_path):
    study = yaml.safe_load((folder / "study.yaml").read_text())
    study["data"]["members"] = str(shutil.copy(folder / "members.csv", tmp_path / "renewals.csv"))
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    with pytest.raises(PerilnetError, match="would overwrite"):
        renew(folder, tmp_path, study=tmp_path / "study.yaml")
    with pytest.raises(PerilnetError, match="is a file"):
        renew(folder, tmp_path / "renewals.csv")


def typed_over(content, path, inputs):
    """Saves a workbook without its stored results, and with new `inputs` in their lines."""
    path.write_bytes(content)
    book = openpyxl.load_workbook(path)
    for label, *cells in book.active.iter_rows():
        for cell in cells:
            if label.value in inputs and isinstance(cell.value, int | float):
                cell.value = inputs[label.value]
    book.save(path)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice Calc")
def test_libreoffice_works_out_the_same_and_follows_what_is_typed(folder, tmp_path):
    cases = {"worked": (WORKED, {}, WORKED)}
    for name in ("group", "limited", "rooted", "manual"):
        *_, account = accounts_of(renewal_of(folder, name))
        cases[name] = (account, {}, account)
    periods = [replace(period, trend=0.12) for period in account.periods]
    inputs = {"Yearly trend": 0.12, "Credibility": 0.5, "Plan's share of claims": 0.5}
    cases["typed"] = (
        account,
        inputs,
        replace(account, periods=periods, credibility=0.5, plan_factor=0.5),
    )
    for name, (account, inputs, _) in cases.items():
        typed_over(
            exhibit_workbook(account, exhibit_of(account)), tmp_path / f"{name}.xlsx", inputs
        )

    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
    files = [f"{name}.xlsx" for name in cases]
    subprocess.run([*command, *files], cwd=tmp_path, check=True, capture_output=True)
    for name, (*_, right) in cases.items():
        cells = openpyxl.load_workbook(tmp_path / f"out/{name}.xlsx", data_only=True).active
        rows = cells.iter_rows(min_row=4, values_only=True)
        for line, row in zip(exhibit_of(right).lines, rows, strict=True):
            for column, figure in line.figures.items():
                assert row[column] == pytest.approx(figure.value, rel=1e-9), (name, line.label)
