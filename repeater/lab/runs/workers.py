"""Where jobs run: in this process, in worker processes, or on a Dask cluster."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from itertools import islice
from queue import SimpleQueue

from chaoslink.errors import InputError, RunError, printable
from repeater.lab.runs.jobs import Job, JobResult, perform
from repeater.lab.settings import WorkerSettings

log = logging.getLogger(__name__)

_WORTH_WORKERS = 3.0  # seconds of work; less is done sooner than workers can start
_MOST_IN_FLIGHT = 1024  # jobs: enough for a large cluster, and a bound on memory
_CONNECT_SECONDS = 10  # after which a scheduler counts as absent
_AGAIN = "what is done is saved, so run the same command again to go on"


def cores() -> int:
    """Those that this process may use, by its affinity and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())


class Workers(ExitStack):
    """They start when they are first needed, and stop at the end of the `with` block."""

    def __init__(self, settings: WorkerSettings) -> None:
        super().__init__()
        self._settings = settings
        self._executor: Executor | None = None

    def perform(self, jobs: Sequence[Job]) -> Iterator[tuple[int, JobResult]]:
        """Each job's place in `jobs`, and its result, as they finish."""
        if self._executor is None and jobs:
            self._executor = self._start(sum(job.seconds for job in jobs), len(jobs))
        if self._executor is None:
            return ((place, perform(job)) for place, job in enumerate(jobs))
        return _gather(self._executor, jobs)

    def _start(self, seconds: float, jobs: int) -> Executor | None:
        if self._settings.scheduler is not None:
            return self.enter_context(_cluster(self._settings.scheduler))
        count = self._settings.workers or (cores() if seconds > _WORTH_WORKERS else 1)
        if min(count, jobs) < 2:
            return None
        from repeater.lab.runs.pool import processes

        return self.enter_context(processes(min(count, cores())))


def _gather(executor: Executor, jobs: Sequence[Job]) -> Iterator[tuple[int, JobResult]]:
    waiting = enumerate(jobs)
    places: dict[Future[JobResult], int] = {}
    finished: SimpleQueue[Future[JobResult]] = SimpleQueue()
    try:
        for _ in jobs:
            for place, job in islice(waiting, _MOST_IN_FLIGHT - len(places)):
                future = executor.submit(perform, job)
                places[future] = place
                future.add_done_callback(finished.put)
            future = finished.get()
            yield places.pop(future), future.result()
    except BrokenExecutor:
        raise RunError(f"a worker was killed, perhaps for want of memory; {_AGAIN}") from None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    """The scheduler itself hands the jobs of a lost worker to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("scheduler needs Dask; install chaos-repeater[cluster]") from None

    where = printable(address, 200)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"scheduler is {where}; write it as tcp://HOST:PORT") from None
    except OSError:
        raise RunError(
            f"no Dask scheduler answers at {where}; start one, or mend the address"
        ) from None
    with client:
        if not client.nthreads():
            log.info("waiting for a worker to join %s", where)
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, ConnectionError):
            raise RunError(f"the cluster at {where} dropped its work; {_AGAIN}") from None
        except ImportError as error:
            raise RunError(f"a worker lacks {error.name}; install chaos-repeater there") from None
