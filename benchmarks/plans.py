"""Prices under a plan against plain ones, on a million members, and a quote for 10,000."""

import warnings

import numpy as np
import polars as pl

from benchmarks.harness import RUNS, timed
from benchmarks.portfolios import shipped
from perilnet.data.assembly import load_portfolio
from perilnet.models.fitter import Fitter
from perilnet.pricing.finishing import finished_tariff

PLAN = {
    **{"deductible": 100, "coinsurance": 0.2, "out_of_pocket_max": 1000, "limit": 20_000},
    "perils": {"outpatient": {"copay": 5}, "mental_health": {"limit": 300}},
    "stop_loss": {"specific": 5000, "aggregate": 1.25},
    "expenses": {"per_member": 20, "share": 0.12},
}


def main() -> None:
    """With a regression tariff, whose plain prices are the fastest."""
    warnings.simplefilter("ignore")
    study = shipped("config")
    fitter = Fitter(study, portfolio := load_portfolio(study.data, {}, 1)[0])
    models = {name: fitter.get(name) for name in study.models_of("regression")}
    tariff = finished_tariff(study, "regression", models, portfolio, None)
    drawn = [
        x.sample(10**6, with_replacement=True, seed=i) for i, x in enumerate(portfolio.features)
    ]
    members = pl.DataFrame(drawn).with_columns(zper=np.arange(10**6), time=1.0)
    cases = {
        "plain": lambda: tariff.price(members),
        "plan": lambda: tariff.price(members, plan=PLAN),
        "quote": lambda: tariff.quote(members.head(10_000), plan=PLAN),
    }
    for _ in range(RUNS):
        seconds = {}
        for name, work in cases.items():
            with timed() as figures:
                work()
            seconds[name] = figures["seconds"]
        print(seconds, f"plan over plain: {seconds['plan'] / seconds['plain']:.2f}", flush=True)
