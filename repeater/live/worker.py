"""A process of its own that fits models, so that the stream never waits for the interpreter.

Jobs and results are pickles, on the pipes between it and its parent. It ends when they close.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.standard_input import take_standard_input
from receiver.filling.window import WindowFiller, compile_kernels

_NICENESS = 10


class FitJob(NamedTuple):
    history: Floats
    lookahead: int
    may_learn: bool
    earlier: WindowFiller


class FitOutcome(NamedTuple):
    model: WindowFiller | None
    seconds: float = 0.0  # of the processor
    trouble: str = ""


class FitWorker:
    """The process starts with the first job, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def fit(self, job: FitJob) -> FitOutcome:
        """It blocks, so call it in a thread."""
        try:
            process = self._process = self._process or _start()
            assert process.stdin
            assert process.stdout
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return FitOutcome(*pickle.load(process.stdout))
        except (OSError, EOFError, ValueError, pickle.PickleError) as error:
            self.close()
            return FitOutcome(None, trouble=f"its process has ended ({type(error).__name__})")

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


def fill_once(model: WindowFiller, channels: int) -> None:
    """So that its kernels are compiled, or loaded from the cache."""
    compile_kernels()
    window = np.sin(np.arange(model.context + 2.0))[:, None].repeat(channels, axis=1)
    window[-2] = np.nan
    with np.errstate(all="ignore"):
        model.fill(window, model.context, model.context + 2)


def serve() -> None:
    with suppress(AttributeError, OSError):  # Windows has no such call
        os.nice(_NICENESS)
    from receiver.filling.window_fitting import fit_window_filler

    jobs = SimpleQueue[FitJob]()
    pipe = os.fdopen(take_standard_input(), "rb")
    threading.Thread(target=_read_jobs, args=(pipe, jobs), daemon=True).start()
    began = 0.0  # so the first job counts the imports too
    while True:
        job = jobs.get()
        try:
            model, trouble = fit_window_filler(*job), ""
            fill_once(model, job.history.shape[1])
        except Exception as error:  # the series goes on with the model that it has
            model, trouble = None, f"{type(error).__name__}: {error}"
        pickle.dump((model, time.process_time() - began, trouble), sys.stdout.buffer)
        sys.stdout.buffer.flush()
        began = time.process_time()


def _read_jobs(pipe: IO[bytes], jobs: "SimpleQueue[FitJob]") -> None:
    with suppress(EOFError, OSError, pickle.PickleError):
        while True:
            jobs.put(pickle.load(pipe))
    os._exit(0)  # also in the middle of a fit
