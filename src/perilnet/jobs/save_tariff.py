"""The job that saves a tariff fitted on all rows, or copies one that the study names as `saved`."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from perilnet.data.calendar import month_in_words
from perilnet.explain.codes import code_tables
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.pricing.assumptions import assumptions_of
from perilnet.pricing.build import build_tariff, remarks_on_rates
from perilnet.pricing.next_year import next_years_premium
from perilnet.pricing.tariff import Tariff
from perilnet.storage import saved_tariff
from perilnet.study.layout import ALL_ROWS
from perilnet.tables.bundle import Tables, stack_tables, write_bundle


def save_tariff(job: Job, name: str) -> None:
    tables = _copy(job, name) if name in job.study.saved_tariffs else _fit(job, name)
    write_bundle(job.layout.rates(name), stack_tables([({"tariff": name}, tables)]))


def _fit(job: Job, name: str) -> Tables:
    study = job.study
    claims = job.portfolio_for(study.models_of(name)).claims
    portfolio = job.with_past_claims(job.portfolio_with_claims, name)
    if claims is not None:
        portfolio = replace(portfolio, claims=claims)
    models = {model: job.models(model, ALL_ROWS)[1] for model in study.models_of(name)}
    everyone = job.training_rows(ALL_ROWS, 1)
    trend, scorer = job.trend(ALL_ROWS, 1), job.scorer(name, ALL_ROWS, 1)
    built = build_tariff(study, name, models, portfolio, everyone, trend, scorer=scorer)
    lineage = {k: v for model in models for k, v in study.lineage(model).items()}
    about = {
        "study": study.study,
        "data_fingerprint": job.graph.data_fingerprint,
        "simulated": study.data.is_simulated,
        "rows": len(portfolio),
        "tariff": study.all_tariffs[name].model_dump(exclude_none=True),
        "models": {model: own.model_dump(exclude_unset=True) for model, own in lineage.items()},
    }
    if study.runs_users_code(name):
        saved_tariff.leave_unsaved(name, job.layout.tariff(name))
    else:
        saved_tariff.save_tariff(built.tariff, job.layout.tariff(name), about)
    return (
        built.tables
        | code_tables(built.tariff, portfolio)
        | {
            "assumptions": assumptions_of(built.tariff, study.all_tariffs[name]),
            "next_year": next_years_premium(built.tariff, built.priced, portfolio),
        }
    )


def _copy(job: Job, name: str) -> Tables:
    """Byte for byte, so that the results hold the very tariff that was scored."""
    saved = job.saved[name]
    tariff = saved.tariff
    assert isinstance(tariff, Tariff)
    for copy in job.layout.tariff_files(name):
        write_file(copy, Path(saved.folder, copy.name).read_bytes())
    about = {
        "history": tariff.experience.by if tariff.experience else None,
        "last_month": None if saved.last_day is None else month_in_words(saved.last_day),
    }
    tables = {
        "saved": pl.DataFrame([about], dict.fromkeys(about, pl.String)),
        "links": remarks_on_rates(tariff.links),
        "next_year": next_years_premium(tariff, saved.priced(), saved.portfolio),
    }
    if tariff.rate_table is not None:
        tables["rates"] = tariff.rates()
    return tables
