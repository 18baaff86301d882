"""`history: claims` beside `history: member` and LightGBM, on real panels and at a large size."""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from benchmarks.harness import THREADS, Figures, data_file, measure, timed
from benchmarks.renewal import ILLINOIS, RAND, study_of
from perilnet.api.fit import fit_tariffs
from perilnet.data.folds import assign_folds
from perilnet.data.portfolio import Portfolio
from perilnet.data.prepare import load_portfolio
from perilnet.evaluation.paired import paired_difference
from perilnet.families.family import Outcome
from perilnet.models.targets import mean_deviance
from perilnet.pricing.history.claims import trees
from perilnet.pricing.steps import total
from perilnet.study.schema import Study
from perilnet.study.study_file import parse_study
from perilnet.tables.bundle import read_bundle, write_bundle

TARIFFS = {
    "member": {"history": "member"},
    "network": {"history": "claims"},
    "trees": {"history": "claims", "history_model": "trees"},
    "blend": {"history": "claims", "history_model": "blend"},
}
DEALS = (1, 2)  # of the folds. The settings were chosen on those of the seeds 11 and 12.
MEMBER_YEARS, CODES, CODES_A_YEAR = 1_000_000, 10_000, 20


def meps() -> dict:
    folder = data_file("meps")
    lines = {"key": "id", "date": "date"}
    categorical = dict.fromkeys(["sex", "region", "income", "cover"], "categorical")
    data = {
        "members": str(folder / "members.parquet"),
        "id": "id",
        "family": "household",
        "period": "year",
        "features": {"age": "numeric"} | categorical,
        "claims": lines
        | {"path": str(folder / "claims.parquet"), "amount": "amount", "peril": "type"},
        "codes": lines | {"path": str(folder / "codes.parquet"), "columns": "code"},
    }
    model = {"family": "tweedie", "predictor": "glm", "splines": ["age"]}
    return {"data": data, "models": {"cost": model}, "tariffs": {"renewal": {"cost": "cost"}}}


def with_tariffs(settings: dict, tariffs: dict) -> Study:
    """Gives each of the `tariffs` the models of the study's tariff `renewal`."""
    own = {name: settings["tariffs"]["renewal"] | keys for name, keys in tariffs.items()}
    return parse_study(
        settings | {"study": "bench", "tariffs": own, "compute": {"threads": THREADS}}
    )


def accuracy(name: str, study: Study, deals: tuple[int, ...]) -> None:
    """Prints the renewals' deviances, as means over several `deals` of five folds."""
    rows = load_portfolio(study.data, {}, 1)[0]
    renews = rows.has_past("member")
    outcome = Outcome(rows.total_paid[None, renews], rows.exposure[renews])
    by_deal = []
    for deal in deals:
        folds = assign_folds(rows, study.splits["cv5"], deal)
        prices = np.zeros((len(study.tariffs), len(rows)))
        for fold in range(1, 6):
            built, _ = fit_tariffs(study, rows, folds != fold, upto="price")
            totals = np.array([total(own.priced.charged) for own in built.values()])
            prices[:, folds == fold] = totals[:, folds == fold]
        by_deal.append([mean_deviance("tariff", outcome, own[renews]) for own in prices])
        print(f"{name}, folds of seed {deal}: {np.mean(by_deal[-1], axis=1).round(2)}", flush=True)

    losses = dict(zip(study.tariffs, np.mean(by_deal, axis=0), strict=True))
    for tariff, other in [*((x, "member") for x in losses if x != "member"), ("network", "trees")]:
        change = paired_difference(losses[tariff], losses[other], rows.cluster[renews])
        percent = "{:+.2f}% ({:+.2f} to {:+.2f})".format(
            *100 * np.array(change) / losses[other].mean()
        )
        own, theirs = losses[tariff].mean(), losses[other].mean()
        print(f"{name}: {tariff} {own:.2f}, {percent} against {other} {theirs:.2f}")


def write_large_book(folder: Path) -> dict:
    """Writes four years of members with three perils and their codes, of which some matter."""
    random, members = np.random.default_rng(1), MEMBER_YEARS // 4
    member, year = np.repeat(np.arange(members), 4), np.tile(np.arange(2022, 2026), members)
    shares = 1 / np.arange(50, 50 + CODES)
    draw = partial(random.choice, CODES, p=shares / shares.sum())
    lasting = draw((members, CODES_A_YEAR // 2))
    codes = np.hstack([lasting[member], draw((MEMBER_YEARS, CODES_A_YEAR // 2))])
    effects = random.exponential(0.5, CODES) * (random.random(CODES) < 0.05)
    age = random.integers(0, 85, members)
    risk = np.exp(effects[lasting].sum(axis=1) + age / 60) * random.gamma(2, 0.25, members)

    table = {"id": member, "year": year, "age": age[member]}
    for peril, (frequency, cost) in {
        "hospital": (0.1, 5000),
        "office": (3, 100),
        "drugs": (2, 60),
    }.items():
        table[peril] = random.poisson(frequency * risk[member])
        table[f"{peril}_paid"] = random.gamma(table[peril], cost)
    pl.DataFrame(table).write_parquet(folder / "members.parquet")
    names = pl.Series(
        [f"{chr(65 + x % 25)}{x // 25:03}" for x in random.permutation(CODES)], dtype=pl.Categorical
    )
    lines = {key: np.repeat(table[key], CODES_A_YEAR).astype("i4") for key in ("id", "year")}
    pl.DataFrame(lines | {"code": names.gather(codes.ravel())}).write_parquet(
        folder / "codes.parquet"
    )
    data = {
        "members": str(folder / "members.parquet"),
        "id": "id",
        "period": "year",
        "features": {"age": "numeric"},
        "perils": {x: {"count": x, "amount": f"{x}_paid"} for x in ("hospital", "office", "drugs")},
        "codes": {"path": str(folder / "codes.parquet"), "key": ["id", "year"], "columns": "code"},
    }
    models = {family: {"family": family, "predictor": "glm"} for family in ("poisson", "gamma")}
    return {
        "data": data,
        "models": models,
        "tariffs": {"renewal": {"frequency": "poisson", "severity": "gamma"}},
    }


def read_large_book(settings: dict, bundle: Path) -> Figures:
    with timed() as figures:
        rows = load_portfolio(with_tariffs(settings, {"own": {}}).data, {}, 1)[0]
    write_bundle(bundle, rows.to_tables())
    return figures


def fit_large_book(settings: dict, bundle: Path, keys: dict) -> Figures:
    """Times the whole tariff: its models, the inputs, the learners and the prices of all rows."""
    rows = Portfolio.from_tables(read_bundle(bundle))
    with timed() as figures:
        fit_tariffs(with_tariffs(settings, {"own": keys}), rows, upto="price")
    return figures


def fit_with_plain_lightgbm(settings: dict, bundle: Path) -> Figures:
    """The same with one seed of trees at LightGBM's own settings, which are quicker than ours."""
    plain = {"objective": "tweedie", "verbosity": -1}
    with mock.patch.dict(trees._PARAMETERS, plain, clear=True):
        return fit_large_book(settings, bundle, TARIFFS["trees"] | {"history_seeds": 1})


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings, bundle = write_large_book(Path(folder)), Path(folder, "portfolio.zip")
        measure("reading the files", read_large_book, settings, bundle)
        peer = measure("LightGBM, one seed", fit_with_plain_lightgbm, settings, bundle)
        ours = measure(
            "the network, five seeds", fit_large_book, settings, bundle, TARIFFS["network"]
        )
        print(f"The network takes {ours['seconds'] / peer['seconds']:.2f} times as long")


def main() -> None:
    accuracy("MEPS", with_tariffs(meps(), TARIFFS), DEALS)
    without_blend = {name: keys for name, keys in TARIFFS.items() if name != "blend"}
    for name, data in {"RAND": RAND, "Illinois": ILLINOIS}.items():
        settings = study_of(data).model_dump(mode="json", exclude_unset=True)
        accuracy(name, with_tariffs(settings, without_blend), DEALS[:1])
    speed()
