"""The receiver's parts run as plain Python, on windows that a test makes up."""

import numpy as np

from chaoslink.dynamics.jit.compilation import compile_system
from chaoslink.dynamics.jit.records import allocate
from chaoslink.dynamics.system import load_system
from receiver.estimators.adaptive.plan import make_plan
from receiver.settings import ReceiverSettings
from receiver.supervision import lock
from tests.reference import signals

DT = 0.1  # 60 samples an oscillation, which Python gets through quickly
ROSSLER = load_system("rossler")
CODE = compile_system(ROSSLER.equations)


def plan(**settings):
    return make_plan(ROSSLER, ReceiverSettings.parse(settings), DT)[0]


def new(record):
    return allocate(record)[0]


def detector():
    lock.start(fresh := new(lock.LockDetector))
    return fresh


def windows(plan, count):
    """SciPy's Rössler signal, a row for each window."""
    length = int(plan.tick * plan.window_ticks)
    return signals("rossler", 1, count * length, DT)[0].reshape(count, length)


def judge(plan, detector, y, e=0.0, gain=1.0):
    """Show the detector samples with these errors. The last window judged keeps its sums."""
    if detector.window.ticks >= plan.window_ticks:
        lock.next_window(detector)
    with np.errstate(all="ignore"):
        for sample, error in zip(y, np.broadcast_to(e, len(y)), strict=True):
            lock.observe(plan, detector, sample, error)
            if lock.count_sample(plan, detector):
                lock.end_tick(plan, detector, gain)
    return detector.state
