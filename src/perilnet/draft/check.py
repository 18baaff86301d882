"""The checks that a study and its data pass before any fit."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from perilnet.data.checks.study import check_study
from perilnet.data.checks.years import year_findings
from perilnet.data.prepare import prepare_portfolio
from perilnet.data.prepared import Prepared
from perilnet.draft.overlooked import overlooked
from perilnet.reading import Source
from perilnet.study.schema import Study


def checked(
    study: Study, frames: Mapping[str, Source] | None = None, *, about_years: bool = True
) -> Prepared:
    """The study's portfolio with all that was found in it, once every check has passed.

    `perilnet check`, the workflow and `perilnet.fit` all start here. `frames` stand in for the
    study's files, by their paths in its `data` section. The warnings `about_years` say what a fit
    would make of odd or few years.
    """
    frames = frames or {}
    prepared = prepare_portfolio(study.data, study.splits, study.seed, frames)
    check_study(study, prepared.portfolio)
    in_files = overlooked(study.data, frames)
    of_years = [year_findings(study, prepared.portfolio).to_table()] if about_years else []
    findings = [in_files.to_table(), *of_years, prepared.findings]
    portfolio = replace(prepared.portfolio, paid_columns=in_files.paid_columns)
    return replace(prepared, portfolio=portfolio, findings=pl.concat(findings))
