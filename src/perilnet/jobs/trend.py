"""The job that fits the trend of each fold."""

from perilnet.data.checks.study import check_study
from perilnet.jobs.job import Job
from perilnet.pricing.assumptions import assumptions_table
from perilnet.pricing.trend.fit import fit_trend
from perilnet.storage.fits import write_fits
from perilnet.tables.bundle import write_bundle


def trend(job: Job, split: str) -> None:
    study, trends = job.study, {}
    check_study(study, job.portfolio, split=split)
    for fold in study.splits[split].fold_numbers if split in study.splits else [1]:
        rows = job.dated_portfolio.take(job.training_rows(split, fold))
        trends[fold], tables = fit_trend(study, rows)
        tables["assumptions"] = assumptions_table(trends[fold].assumptions())
    write_bundle(job.layout.trend_tables(split), tables)
    write_fits(job.layout.trends(split), trends)
