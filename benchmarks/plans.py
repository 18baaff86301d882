"""Plans on real portfolios and households, and the times of plans and quotes."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import perilnet
from benchmarks.adjudication import paid_by
from benchmarks.harness import RUNS, data_file, run_study, timed
from benchmarks.renewal import ILLINOIS, RAND, study_of
from perilnet import Tariff

MEPS = {
    "id": "id",
    "family": "household",
    "period": "year",
    "features": {"age": "numeric", "sex": "categorical", "region": "categorical"},
    "claims": {"key": "id", "date": "date", "amount": "amount", "peril": "type"},
}
SHARING = {"deductible": 2000, "coinsurance": 0.3, "out_of_pocket_max": 7000}
SILVER = SHARING | {"perils": {"office": {"copay": 30, "deductible": False, "coinsurance": 0}}}
EMBEDDED = {"family": {"deductible": 4000, "out_of_pocket_max": 14_000}}
PLANS = {
    "a deductible": {"deductible": 2000},
    "and coinsurance up to a maximum": SHARING,
    "copays": {"perils": {"office": {"copay": 30}, "emergency": {"copay": 250}}},
    "limits": {"limit": 100_000, "perils": {"dental": {"limit": 1000}, "home": {"covered": False}}},
    "a peril's coinsurance": SHARING | {"perils": {"dental": {"coinsurance": 0.5}}},
    "only a copay for the office": SILVER,
    "and embedded family terms": SILVER | EMBEDDED,
    "aggregate family terms": {
        "coinsurance": 0.2,
        "family": {"deductible": 5000, "out_of_pocket_max": 10_000},
    },
}
FOLDS = 5


def backtest(data: dict, *, has_history: bool) -> None:
    """The report's own, for the tariff of the case `renewal`."""
    settings = study_of(data).model_dump(mode="json", exclude_unset=True)
    settings["splits"] = {"cv5": {"folds": 5}}
    if not has_history:
        del settings["tariffs"]["renewal"]["history"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(settings))
        run_study(folder, "study.yaml")
        for name in ("deductibles", "group_quotes"):
            print(Path(folder, f"results/bench/tables/{name}.csv").read_text(), flush=True)


def fit_on_households(members: pl.DataFrame, claims: pl.DataFrame) -> Tariff:
    study = {
        "data": MEPS,
        "models": {
            "counts": {"family": "poisson", "predictor": "glm", "splines": ["age"]},
            "costs": {"family": "gamma", "predictor": "glm"},
        },
        "tariffs": {"manual": {"frequency": "counts", "severity": "costs"}},
    }
    return perilnet.fit(study, members, claims.join(members, on="id", how="semi"))["manual"]


def real_households(members: pl.DataFrame, claims: pl.DataFrame) -> None:
    """Each plan's actuarial value on test households, beside that of their own claims."""
    households = members["household"].rank("dense").to_numpy()
    fold = np.random.default_rng(0).permutation(households.max() + 1)[households] % FOLDS
    plans = [{}, *PLANS.values()]
    predicted = np.zeros(len(plans))
    for held_out in range(FOLDS):
        tariff = fit_on_households(members.filter(fold != held_out), claims)
        quotes = tariff.quote(members.filter(fold == held_out), plan=plans)
        predicted += quotes.group_by("plan", maintain_order=True).sum()["expected"].to_numpy()

    years = members.with_row_index("place")
    lines = claims.with_columns(year=pl.col("date").dt.year()).join(years, on=["id", "year"])
    by_peril = [
        (own["type"][0], own["place"].to_numpy(), own["amount"].to_numpy())
        for own in lines.partition_by("type")
    ]
    family = members.select(pl.struct("household", "year").rank("dense")).to_series().to_numpy()
    actual = np.array([paid_by(plan, by_peril, family).sum() for plan in plans])
    for name, ours, theirs in zip(PLANS, predicted[1:], actual[1:], strict=True):
        print(f"{name:<36} priced {ours / predicted[0]:.1%}, actual {theirs / actual[0]:.1%}")


def speed(members: pl.DataFrame, claims: pl.DataFrame) -> None:
    """With a regression tariff, whose plain prices are the fastest."""
    tariff = fit_on_households(members, claims)
    random, size = np.random.default_rng(0), 10**6
    drawn = [members[x].sample(size, with_replacement=True, seed=1) for x in MEPS["features"]]
    household = np.cumsum(random.random(size) < 0.4)
    million = pl.DataFrame(drawn).with_columns(id=np.arange(size), household=household)
    census = million.head(100_000)
    census = census.with_columns(firm=10_000 * pl.col("household") // (pl.max("household") + 1))
    with_stop_loss = SILVER | {"stop_loss": {"specific": 100_000, "aggregate": 1.25}}
    cases = {
        "a million prices": (tariff.price, million, SILVER),
        "100,000 prices": (tariff.price, census, SILVER),
        "100,000 in one group": (tariff.quote, census, SILVER),
        "in 10,000 groups": (partial(tariff.quote, by="firm"), census, SILVER),
        "with both stop-losses": (partial(tariff.quote, by="firm"), census, with_stop_loss),
    }
    for _ in range(RUNS):
        print(f"a million prices without a plan: {seconds_of(tariff.price, million, None):.2f} s")
        for name, (work, rows, plan) in cases.items():
            alone = seconds_of(work, rows, plan)
            ratio = seconds_of(work, rows, plan | EMBEDDED) / alone
            print(f"{name}: {alone:.2f} s, and with family terms {ratio:.2f} times", flush=True)


def seconds_of(work: Callable, members: pl.DataFrame, plan: dict | None) -> float:
    with timed() as figures:
        work(members, plan=plan)
    return figures["seconds"]


def main() -> None:
    warnings.simplefilter("ignore")
    meps = [pl.read_parquet(data_file("meps") / f"{x}.parquet") for x in ("members", "claims")]
    real_households(*meps)
    speed(*meps)
    for name, data in {"RAND": RAND, "Illinois": ILLINOIS}.items():
        if "members" in data:
            data_file(data["members"])
        for has_history in (False, True):
            print(f"{name}, {'with' if has_history else 'without'} history")
            backtest(data, has_history=has_history)
