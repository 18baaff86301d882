"""Keeping MLflow up with the jobs of a run: the fits as they train, and each score as it comes."""

from dataclasses import dataclass, field

from mlflow import entities

from perilnet.study.job_graph import JobGraph
from perilnet.tracking.connection import connect
from perilnet.tracking.experiment import Experiment, by_key
from perilnet.tracking.failures import may_pass
from perilnet.tracking.interruption import kill_open_runs
from perilnet.tracking.journal import FINISHED, RUNNING
from perilnet.tracking.mirror import mirror
from perilnet.tracking.news import FitBegun, News, Scored
from perilnet.tracking.retirement import Retirer
from perilnet.tracking.run import TRAINED, Point, Run
from perilnet.tracking.runs import contestant_runs
from perilnet.tracking.store import Store
from perilnet.tracking.training_runs import Blocks, live_run


@dataclass
class _Sent:
    """What MLflow has of one run."""

    id: str
    has_params: bool = False
    status: str = RUNNING
    points: set[Point] = field(default_factory=set)


@dataclass
class _Watched:
    """A fit on one split, with the `jobs` that have begun, and what was `sent` by run name."""

    jobs: set[Blocks] = field(default_factory=set)
    sent: dict[str, _Sent] = field(default_factory=dict)
    is_up_to_date: bool = False


class LiveRuns:
    """Hears the jobs' news, and sends what follows from it. What fails is sent anew next time."""

    def __init__(self, store: Store, graph: JobGraph) -> None:
        self.store, self.graph = store, graph
        self._watched: dict[tuple[str, str], _Watched] = {}
        self._scored: list[str] = []
        self._has_begun_runs = False

    def hear(self, news: News) -> None:
        if isinstance(news, Scored):
            self._scored.append(news.name)
        elif isinstance(news, FitBegun):
            watched = self._watched.setdefault((news.name, news.split), _Watched())
            if (news.folds, news.seeds) in watched.jobs:  # a retry, whose runs begin anew
                watched.sent.clear()
            watched.jobs.add((news.folds, news.seeds))
            watched.is_up_to_date = False

    def send_fits(self) -> None:
        """Log what the journals have gained."""
        for (name, split), watched in self._watched.items():
            if watched.is_up_to_date:
                continue
            run = live_run(self.graph, name, split, watched.jobs)
            if any(_has_news(own, watched) for own in (run, *run.children)):
                try:
                    self._send(run, watched)
                except Exception as error:
                    if not may_pass(error, self.store):  # as when somebody has deleted the run
                        watched.sent.clear()
                    raise
            watched.is_up_to_date = all(x.status != RUNNING for x in (run, *run.children))

    def send_next_scores(self) -> bool:
        """Complete the runs of one model or tariff that was scored. Gives whether there was one."""
        if not self._scored:
            return False
        name = self._scored[0]
        for split in self.graph.study.splits:
            self._watched.pop((name, split), None)
        mirror(self.store, self.graph, contestant_runs(self.graph, name), complete=False)
        self._has_begun_runs = True
        self._scored.pop(0)
        return True

    def close(self) -> None:
        """No job is left, so a run that is still open was killed."""
        if self._has_begun_runs:
            kill_open_runs(self.store, self.graph.study.study)

    def _send(self, run: Run, watched: _Watched) -> None:
        """A call that failed may yet have arrived, but MLflow keeps the same point only once."""
        sent = watched.sent
        with connect(self.store) as client:
            experiment = Experiment.of(client, self.store, self.graph)
            self._has_begun_runs = True
            if not sent:
                earlier = by_key(experiment.runs(run.name), experiment.owner)
                Retirer(client).retire(earlier.get(run.name, []))
            for own in (run, *run.children):
                if own.name not in sent:
                    parent_id = None if own is run else sent[run.name].id
                    sent[own.name] = _Sent(experiment.begin(own, run.name, parent_id))
                _update(experiment, own, sent[own.name])


def _has_news(run: Run, watched: _Watched) -> bool:
    sent = watched.sent.get(run.name)
    if sent is None or not sent.has_params:
        return True
    return run.status != sent.status or len(run.curves) != len(sent.points)


def _update(experiment: Experiment, run: Run, sent: _Sent) -> None:
    client = experiment.client
    new = [point for point in run.curves if point not in sent.points]
    params = {} if sent.has_params else run.params
    experiment.log(sent.id, [entities.Metric(*point) for point in new], params.items())
    if run.status == FINISHED and (new or sent.status != FINISHED):
        client.set_tag(sent.id, TRAINED, run.digest_of_training())
    sent.has_params = True
    sent.points.update(new)
    if run.status != sent.status:
        if run.status == RUNNING:  # a further job has begun
            client.update_run(sent.id, RUNNING)
        else:
            client.set_terminated(sent.id, run.status, run.ended)
        sent.status = run.status
