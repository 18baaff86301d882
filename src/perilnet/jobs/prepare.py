"""The job before any training: reading the data, and holding the study against it."""

import json

from perilnet.draft.check import checked
from perilnet.errors import plural
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.process import log
from perilnet.study.resources import Size
from perilnet.tables.bundle import write_bundle


def prepare(job: Job) -> None:
    prepared = checked(job.study)
    portfolio, findings = prepared.portfolio, prepared.findings
    if job.study.saved_tariffs:
        from perilnet.storage.named_tariffs import open_saved  # late, since it needs SciPy

        open_saved(job.study, portfolio)  # which refuses one that does not suit the data
    claims, codes = (0 if x is None else len(x) for x in (portfolio.claims, portfolio.codes))
    size = Size(len(portfolio), portfolio.features.width, len(portfolio.counts), claims, codes)
    tables = {"data_quality": findings, "reconciliation": prepared.reconciliation}
    write_bundle(job.layout.portfolio, portfolio.to_tables() | tables | prepared.completion)
    write_file(job.layout.size, json.dumps(size._asdict()))
    log.info("%s rows, with the perils %s", f"{size.rows:,}", ", ".join(portfolio.counts))
    for finding in findings.filter(severity="warning").iter_rows(named=True):
        rows = plural(finding["rows"], "row")
        log.warning("%(column)s: %(finding)s in %(rows)s. %(rule)s", finding | {"rows": rows})
