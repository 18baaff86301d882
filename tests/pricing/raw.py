"""Tariffs that are fitted on a simulated insurer's raw files."""

import numpy as np

from perilnet.data.assembly import prepare_portfolio
from perilnet.models.fitter import Fitter
from perilnet.pricing.spread import with_spread
from perilnet.pricing.tariff import Tariff
from perilnet.study.study_file import parse_study

MEDICAL = {"key": {"member_id": "patient"}, "date": "service_date", "amount": "paid_amount"}
MEDICAL |= {"id": "claim_id", "peril": "claim_type", "lines": {"hospital": "repeated"}}
PHARMACY = {"key": "member_id", "date": "filled", "amount": "paid", "as": "pharmacy"}
MODELS = {
    "poisson": {"family": "poisson", "predictor": "glm"},
    "gamma": {"family": "gamma", "predictor": "glm"},
}
PLAIN = {"frequency": "poisson", "severity": "gamma"}


def study_of_extract(insurer, folder, claims=None, **more):
    """Writes the files. `claims` are further keys for each claims table."""
    for name, table in insurer.extract().items():
        table.write_parquet(folder / f"{name}.parquet")
    tables = {"medical_*": MEDICAL, "pharmacy": PHARMACY}
    data = {
        "members": str(folder / "eligibility.parquet"),
        "id": "member_id",
        "group": "employer",
        "cover": {"start": "start_date", "end": "end_date"},
        "window": {"from": 2022, "to": 2025},
        "lookups": {"path": str(folder / "patients.parquet"), "key": {"member_id": "Id"}},
        "claims": [
            {"path": str(folder / f"{name}.parquet")} | keys | (claims or {})
            for name, keys in tables.items()
        ],
        "features": {
            "age": {"type": "numeric", "years_since": "birth_date"},
            "sex": "categorical",
            "region": "categorical",
        },
    }
    settings = {"study": "raw", "data": data, "models": MODELS, "tariffs": {"plain": PLAIN}}
    study = parse_study(settings | more)
    return study, prepare_portfolio(study.data, study.splits, study.seed)


def fit_tariffs(study, portfolio):
    fitter, everyone, tariffs = Fitter(study, portfolio), np.ones(len(portfolio), dtype=bool), {}
    for name in study.tariffs:
        models = {model: fitter.get(model) for model in study.models_of(name)}
        tariff, _ = Tariff.build(study, name, models, portfolio, everyone)
        tariffs[name] = with_spread(tariff, portfolio)
    return tariffs
