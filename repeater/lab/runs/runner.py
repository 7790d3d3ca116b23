"""Takes trials and gives their runs, whichever way and wherever these are done."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from chaoslink.errors import ModelWarning
from repeater.lab.results import RUN, Runs
from repeater.lab.runs.jobs import Job, LabTrial, split_into_jobs
from repeater.lab.runs.journal import Journal, identify
from repeater.lab.runs.progress import progress
from repeater.lab.runs.workers import Workers
from repeater.lab.settings import WorkerSettings

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, workers: Workers, journal: Journal, show_progress: bool) -> None:
        self._workers, self._journal, self._shown = workers, journal, show_progress
        self._warned: set[str] = set()

    def run(self, trials: Sequence[LabTrial], label: str) -> list[Runs]:
        """The runs of each trial, in the order of its seeds."""
        keys = [identify(trial) for trial in trials]
        results = [np.zeros(len(trial.seeds), RUN) for trial in trials]
        jobs: list[tuple[int, Job]] = []
        for index, (trial, key, runs) in enumerate(zip(trials, keys, results, strict=True)):
            saved = self._journal.take(key)
            for seed in filter(trial.seeds.__contains__, saved):
                runs[trial.seeds.index(seed)] = saved[seed]
            jobs += [
                (index, job)
                for job in split_into_jobs(trial, [s for s in trial.seeds if s not in saved])
            ]
        jobs.sort(key=lambda entry: entry[1].seeds[0])  # a worker keeps what the last seeds gave
        total = sum(map(len, results))
        if resumed := total - sum(len(job.seeds) for _, job in jobs):
            log.info("%s: resuming with %d of %d runs done", label, resumed, total)
        with progress(label, resumed, total, self._shown) as advance:
            for place, done in self._workers.perform([job for _, job in jobs]):
                index, job = jobs[place]
                self._journal.add(keys[index], done.rows)
                results[index][np.array(job.seeds) - trials[index].seeds.start] = done.rows
                self._warn(done.warnings)
                advance(len(done.rows))
        return results

    def _warn(self, messages: Sequence[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, ModelWarning, stacklevel=2)


@contextmanager
def open_runner(name: str, settings: WorkerSettings) -> Iterator[Runner]:
    """If the block is cut short, the next runner of this name goes on from where it was."""
    journal = Journal(name, settings.resume)
    with Workers(settings) as workers:
        yield Runner(workers, journal, settings.progress)
    journal.discard()
