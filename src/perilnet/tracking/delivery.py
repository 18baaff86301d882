"""Bringing MLflow in line with a finished study, where a store that fails must not fail it."""

from perilnet.study.job_graph import JobGraph
from perilnet.tracking.failures import warning_for
from perilnet.tracking.interruption import delivering
from perilnet.tracking.mirror import mirror
from perilnet.tracking.ownership import owner_in
from perilnet.tracking.runs import contestant_runs, final_runs
from perilnet.tracking.store import Receipt, Store


def deliver(graph: JobGraph, token: str) -> None:
    """Mirror all runs, and write the receipt, with a warning if they did not all arrive."""
    study, layout, store = graph.study, graph.layout, Store.of(graph.study)
    scored = [run for name in study.contestants for run in contestant_runs(graph, name)]
    runs, warning = [*scored, *final_runs(graph)], None
    try:
        with delivering(layout):
            mirror(store, graph, runs, complete=True)
    except Exception as error:  # MLflow passes on those of SQLAlchemy, requests and the system
        warning = warning_for(error, store, layout.root)
    Receipt(token, store.identity(study.study), warning, owner_in(store)).write(layout.receipt)
