"""Worker processes that end with their parent, and need no other program in order to be ended.

loky, unlike multiprocessing, needs no `if __name__ == "__main__"` in a user's script.
"""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

from loky import ProcessPoolExecutor
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

_WATCH_INTERVAL = 0.5  # seconds for which a worker may outlive a parent that is killed
_FEEDER_PATIENCE = 2.0  # seconds; it never ends if it was writing a large job to killed workers


class _Worker(LokyProcess):  # type: ignore[misc]
    def kill(self) -> None:
        """loky falls back on this without psutil and pgrep, and its own raises: the pool hangs."""
        if self.exitcode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Worker


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    # It warns that it cannot look for a worker's own children, and a worker has none.
    warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
    other_threads = set(threading.enumerate())
    executor = ProcessPoolExecutor(
        count,
        context=_Context(),
        initializer=_serve,
        initargs=(os.getpid(),),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)
        _join_feeder(set(threading.enumerate()) - other_threads)


def _join_feeder(threads: Iterable[threading.Thread]) -> None:
    """loky does not wait for the daemon thread that feeds its queue.

    That thread may be the last to hold the queue, and then frees its semaphores. If Python exits
    meanwhile, loky's resource tracker prints warnings of a leak.
    """
    for thread in threads:
        if thread.name == "QueueFeederThread":
            thread.join(_FEEDER_PATIENCE)


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_INTERVAL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a process keeps its parent's number for good
        threading.Thread(target=watch, daemon=True).start()
