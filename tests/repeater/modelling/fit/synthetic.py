"""Recordings of catalogue systems, integrated by SciPy and then spoiled as an instrument would."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from chaoslink.dynamics.system import load_system


class Spoiled(NamedTuple):
    samples: np.ndarray
    clean: np.ndarray


def orbit(name, count, step, parameters=None):
    """The output at `count` times that are `step` apart in model time, after a transient."""
    system = load_system(name, parameters)
    names = {"abs": abs, "min": min, "max": max, **vars(math), **system.parameters}

    def function(text):  # the catalogue is our own text
        return eval(f"lambda {', '.join(system.states)}: {text.replace('^', '**')}", names)

    field = function(f"[{', '.join(map(str, system.file.equations.values()))}]")
    times = step * np.arange(count + count // 5)
    states = odeint(lambda x, _: field(*x), system.start, times, rtol=1e-8, atol=1e-10, mxstep=9999)
    return function(system.file.output)(*states[-count:].T)


def spoiled(output, gain=1.0, offset=0.0, snr=40, loss=0.0, burst=1, seed=0):
    random, clean = np.random.default_rng(seed), gain * output + offset
    samples = clean + clean.std() * 10 ** (-snr / 20) * random.standard_normal(len(clean))
    lost = np.repeat(random.random(len(clean)) < loss, burst)[: len(clean)]
    return Spoiled(np.where(lost, np.nan, samples), clean)
