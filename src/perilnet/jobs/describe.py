"""The job that describes the portfolio."""

import polars as pl

from perilnet.data.checks.splits import split_findings
from perilnet.data.checks.tariffs import tariff_findings
from perilnet.evaluation.description import describe_portfolio
from perilnet.jobs.job import Job
from perilnet.pricing.saved.findings import saved_findings
from perilnet.tables.bundle import read_bundle, write_bundle

_FROM_READING = ("data_quality", "reconciliation", "completion", "development")


def describe(job: Job) -> None:
    study, portfolio = job.study, job.portfolio
    tables = read_bundle(job.layout.portfolio, *_FROM_READING)
    in_splits = split_findings(portfolio, study.data, study.splits, study.seed)
    in_tariffs = tariff_findings(study, portfolio)
    in_saved = saved_findings(study, job.saved.values())
    tables["data_quality"] = pl.concat([in_saved, in_tariffs, tables["data_quality"], in_splits])
    write_bundle(job.layout.stage("description"), describe_portfolio(portfolio) | tables)
