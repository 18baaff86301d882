"""What Snakemake's own process does around the jobs."""

import datetime
import logging
import os
import shutil
import sys
import textwrap
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self

import filelock

from perilnet.errors import PerilnetError
from perilnet.files import remove
from perilnet.process import status_after
from perilnet.runner.fork_server.client import fork_server
from perilnet.runner.live_tracker import live_tracker
from perilnet.runner.progress import Progress
from perilnet.runner.remote_storage import refuse_storage_settings
from perilnet.runner.snakemake_fixes import (
    StopRetrying,
    allow_spaces_in_profile,
    allow_spaces_in_python,
    outlast_silent_slurm,
    spare_slurms_gpus,
)
from perilnet.runner.stopping import StopSignals
from perilnet.study.job_graph import JobGraph
from perilnet.study.resources import Resources
from perilnet.study.study_file import merge, parse_study, read_yaml
from perilnet.tracking.interruption import close_open_runs
from perilnet.tracking.ownership import note_inheritance, owner_in
from perilnet.tracking.store import Receipt, Store

PROFILE_KEY = "profile_defaults"  # settings that a profile offers, and a study may override
_BLOCK_SIZES = ("folds_per_job", "seeds_per_job")


@dataclass
class Session:
    graph: JobGraph
    conda_environment: str
    tracking_token: str

    def __post_init__(self) -> None:
        self.layout, self.resources = self.graph.layout, Resources(self.graph)
        self._held = ExitStack()
        self._signals = StopSignals()

    @classmethod
    def start(cls, workflow: Any, config: dict[str, Any], default_study: str) -> Self:
        """Check the study, and leave it in `config`, which Snakemake hands to every script."""
        home = Path(workflow.basedir)
        files = [Path(path) for path in workflow.overwrite_configfiles or []]
        try:
            refuse_storage_settings(workflow.storage_settings)
            settings, source = _settings(files, config, home / default_study)
            graph = JobGraph(parse_study(merge(_block_sizes(workflow), settings), source))
            _ = graph.sources_fingerprint, graph.tariff_fingerprints  # they refuse a missing file
            if graph.module_fingerprints and workflow.is_main_process:
                _check_modules(graph)
        except PerilnetError as error:
            _stop(error)
        if graph.layout.root.exists() and not os.access(graph.layout.root, os.W_OK):
            _stop_unwritable(graph.layout.root, "it is read-only")
        if workflow.is_main_process:
            _say_when_read(graph)
        allow_spaces_in_python()
        os.environ["PERILNET_PACKAGE"] = str(Path(__file__).parents[1])  # for a conda environment
        config.clear()
        config["study"] = graph.study.model_dump(exclude_unset=True)
        token = Receipt.token_for(graph.layout.receipt, Store.of(graph.study), graph.study.study)
        return cls(graph, str(home / "envs" / "environment.yaml"), token)

    def begin(self, workflow: Any) -> None:
        layout, self._log_manager = self.layout, workflow.logger_manager
        try:
            layout.work.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(layout.work / "lock", thread_local=False, blocking=False)
            self._held.enter_context(lock)
            remove(layout.this_run)
            layout.failures.mkdir(parents=True)
            for partial in list(layout.root.rglob(".*.partial")):
                remove(partial)
            note_inheritance(layout)
            owner_in(Store.of(self.graph.study))  # settled now, before jobs could race for it
        except filelock.Timeout:
            _stop(f"Another run of this study is at work in {layout.root}. Let it end first.")
        except OSError as error:
            _stop_unwritable(layout.root, error.strerror)
        except PerilnetError as error:
            _stop(error)
        allow_spaces_in_profile(workflow.executor_settings)
        outlast_silent_slurm()
        spare_slurms_gpus()
        self._signals.listen()
        logging.getLogger("snakemake.logging").addHandler(StopRetrying(workflow, layout))
        if self.graph.study.tracking.live is not False:
            self._held.enter_context(live_tracker(self.graph.study, layout))
        if workflow.local_exec:  # a scheduler's job must stay within the limits that it was given
            self._held.enter_context(fork_server())

    def succeed(self) -> None:
        layout = self.layout
        self._end_progress(is_done=True)
        stored = set(layout.root.glob("predictions/*/*.parquet"))
        for stale in stored.difference(self.graph.predictions()):
            stale.unlink()
        if layout.summary.exists():
            print(f"\n{_wrapped(layout.summary.read_text(encoding='utf-8'))}")
            print(f"\nReport: {layout.report.resolve()}")
        if (receipt := Receipt.read(layout.receipt)) and receipt.warning:
            print(f"\nWarning: {receipt.warning}", file=sys.stderr)
        self._held.close()

    def fail(self) -> None:
        """Repeat the jobs' own messages, so that they are the last thing on the screen."""
        self._end_progress(is_done=False)
        reasons = sorted(self.layout.failures.glob("*"))
        for reason in dict.fromkeys(path.read_text(encoding="utf-8") for path in reasons):
            print(f"\nError: {reason}", file=sys.stderr)
        self._held.close()
        if self._signals.received:
            self._end_as_stopped(self._signals.received)

    def _end_as_stopped(self, signal_number: int) -> NoReturn:
        print(f"\n{self._signals.message}", file=sys.stderr)
        study = self.graph.study
        with suppress(Exception, KeyboardInterrupt):  # the next run replaces them in any case
            close_open_runs(Store.of(study), self.layout, study.study)
        sys.exit(status_after(signal_number))

    def _end_progress(self, *, is_done: bool) -> None:
        """The display runs in a thread of its own, and must first catch up."""
        for handler in self._log_manager.get_log_handlers():
            if isinstance(handler, Progress):
                self._log_manager.queue_listener.queue.join()
                handler.finish(is_done=is_done)


def _wrapped(text: str) -> str:
    """At the words, if a terminal would otherwise break the lines."""
    if not sys.stdout.isatty():
        return text
    width = shutil.get_terminal_size().columns
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def _block_sizes(workflow: Any) -> dict[str, Any]:
    """A profile gives them under `set-scatter`, since any `--config` replaces its `config`."""
    scatter = workflow.resource_settings.overwrite_scatter
    sizes = {key: scatter[key] for key in _BLOCK_SIZES if key in scatter}
    return {"compute": sizes} if sizes else {}


def _settings(
    files: list[Path], config: dict[str, Any], default: Path
) -> tuple[dict[str, Any], str]:
    """The study's settings, read by our own stricter rules, and the name of their source."""
    from snakemake.common.configfile import load_configfile

    settings: dict[str, Any] = {}
    as_snakemake_read_them: dict[str, Any] = {}
    for path in files:
        settings = merge(settings, read_yaml(path))
        as_snakemake_read_them = merge(as_snakemake_read_them, load_configfile(str(path)))
    settings = merge(
        settings if files else read_yaml(default), _changes(config, as_snakemake_read_them)
    )
    offered = settings.pop(PROFILE_KEY, {})
    return merge(offered, settings), " + ".join(path.name for path in files or [default])


def _changes(after: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """What `--config` changed."""
    return {
        key: _changes(value, before[key])
        if isinstance(value, dict) and isinstance(before.get(key), dict)
        else value
        for key, value in after.items()
        if key not in before or value != before[key]
    }


def _stop_unwritable(folder: Path, cause: str | None) -> NoReturn:
    _stop(
        f"Cannot write to {folder}: {cause}. Free some space, mend the folder's permissions, "
        "or choose another with --directory."
    )


def _check_modules(graph: JobGraph) -> None:
    from perilnet.predictors.custom.checks import check_modules  # late, for its SciPy

    check_modules(graph.study)


def _say_when_read(graph: JobGraph) -> None:
    """No file shows that a database has changed, so a run may rest on old rows."""
    portfolio = graph.layout.portfolio
    if graph.study.data.reads_a_server and portfolio.exists():
        read = datetime.datetime.fromtimestamp(portfolio.stat().st_mtime)
        print(
            f"The database was last read on {read:%Y-%m-%d at %H:%M}. It is read again when the "
            "study's data changes, or with --forcerun prepare.",
            file=sys.stderr,
        )


def _stop(message: object) -> NoReturn:
    """Leave at once, since Snakemake would wrap any exception in a traceback."""
    sys.stdout.flush()
    print(f"Error: {message}", file=sys.stderr, flush=True)
    os._exit(1)
