"""The last job: the public tables, the figures, the workbook and the report."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from perilnet.explain.suggestions import suggested_terms
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.report.blocks import Chart
from perilnet.report.chapters.answer import ranking_text
from perilnet.report.page import compose, render
from perilnet.report.results import Results
from perilnet.report.shareable import for_report, for_tracking
from perilnet.report.workbook import workbook
from perilnet.tables.bundle import Tables, read_bundle, stack_tables, write_bundle
from perilnet.tables.export import csv_text

_ONLY_FOR_FIGURES = (
    "assumptions",
    "links",
    "lookups",
    "ice",
    "next_year",
    "saved",
    "size",
    "surrogate_points",
)
_EVEN_IF_EMPTY = {
    "importance": ["model", "peril", "feature", "importance", "spread"],
    "interactions": ["model", "peril", "feature_1", "feature_2", "h_squared", "strength"],
}


def report(job: Job) -> None:
    layout = job.layout
    tables: Tables = {
        name: pl.DataFrame(schema=dict.fromkeys(x, pl.Null)) for name, x in _EVEN_IF_EMPTY.items()
    }
    tables |= stack_tables(({}, read_bundle(path)) for path in job.graph.report_inputs())
    tables |= suggested_terms(job.study, tables)
    results = Results(job.study, for_report(tables), job.graph.data_fingerprint)
    chapters = compose(results)

    charts = [block for blocks in chapters.values() for block in blocks if isinstance(block, Chart)]
    files: dict[Path, str | bytes] = {
        layout.figures / f"{chart.name}.png": chart.png for chart in charts
    }
    published = {name: table for name, table in tables.items() if name not in _ONLY_FOR_FIGURES}
    files |= {layout.table(name): csv_text(table) for name, table in published.items()}
    files[layout.workbook] = workbook(results)
    files[layout.report] = render(results, chapters)
    for path, content in files.items():
        write_file(path, content)
    write_bundle(layout.tracked_tables, for_tracking(published))

    # Only what an earlier run wrote is ours to delete, not what the user put beside it.
    for stale in set(layout.published_files()) - set(files):
        stale.unlink(missing_ok=True)
    write_file(layout.manifest, "\n".join(str(path.relative_to(layout.root)) for path in files))
    write_file(layout.summary, ranking_text(replace(results, tables=tables)))  # for the terminal
