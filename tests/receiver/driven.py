"""Driven systems and angles, each as a file would hold it and again as Python for SciPy."""

from collections.abc import Callable
from functools import cache
from math import copysign, cos, pi, sin
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from repeater import Receiver


class Case(NamedTuple):
    system: object
    field: Callable  # of the time and the states
    start: tuple
    column: int = 0
    shown: Callable | None = None  # an angle, as the sensor gives it
    dt: float = 0.02


def within_pi(angle):
    return (angle + pi) % (2 * pi) - pi


def second_order(acceleration, **keys):
    equations = {"x": "v", "v": acceleration}
    return {"output": "x", "start": {"x": 1}, "equations": equations, **keys}


def duffing(t, x, v):
    return v, -0.3 * v + x - x**3 + 0.5 * cos(1.2 * t)


def pendulum(t, theta, v):
    return v, -v / 2 - sin(theta) + 1.5 * cos(2 * t / 3)


def double_pendulum(t, a, b, u, w):
    """Equal masses and lengths of 1, from the equations of motion as a linear system."""
    c, s = cos(a - b), sin(a - b)
    first, second = -w * w * s - 2 * 9.81 * sin(a), u * u * s - 9.81 * sin(b)
    return u, w, (first - c * second) / (2 - c * c), (2 * second - c * first) / (2 - c * c)


DOUBLE_PENDULUM = {
    "output": "b",
    "start": {"a": 2, "b": "3*pi/4"},
    "parameters": {"g": 9.81},
    "definitions": {"d": "a - b", "below": "3 - cos(2*d)"},
    "equations": {
        "a": "u",
        "b": "w",
        "u": "(-3*g*sin(a) - g*sin(a - 2*b) - 2*sin(d)*(w^2 + u^2*cos(d)))/below",
        "w": "2*sin(d)*(2*u^2 + 2*g*cos(a) + w^2*cos(d))/below",
    },
}
PENDULUM = second_order("-v/2 - sin(x) + 1.5*cos(2*t/3)")
SWING = 2, 3 * pi / 4, 0, 0

CASES = {
    "duffing": Case("duffing", duffing, (1, 0)),
    "duffing, coupled into x": Case(
        second_order("-0.3*v + x - x^3 + 0.5*cos(1.2*t)", coupling={"x": 1}), duffing, (1, 0)
    ),
    "pendulum": Case("pendulum", pendulum, (0.2, 0), column=1),
    "pendulum, angle within ±π": Case(PENDULUM, pendulum, (0.2, 0), shown=within_pi),
    "pendulum, angle from 0 to 2π": Case(PENDULUM, pendulum, (0.2, 0), 0, lambda a: a % (2 * pi)),
    "pendulum, angle unwrapped": Case(PENDULUM, pendulum, (0.2, 0), shown=lambda angle: angle),
    "pendulum, coupled into the angle": Case(
        PENDULUM | {"coupling": {"x": 1}, "angles": ["x"]}, pendulum, (0.2, 0), shown=within_pi
    ),
    "double pendulum, lower angle": Case(
        DOUBLE_PENDULUM, double_pendulum, SWING, 1, within_pi, 0.01
    ),
    "double pendulum, upper angle unwrapped": Case(
        DOUBLE_PENDULUM | {"output": "a"}, double_pendulum, SWING, 0, lambda angle: angle, 0.01
    ),
    "two frequencies": Case(
        second_order("-0.3*v + x - x^3 + 0.4*cos(1.2*t) + 0.2*sin(sqrt(0.5)*t)"),
        lambda t, x, v: (v, -0.3 * v + x - x**3 + 0.4 * cos(1.2 * t) + 0.2 * sin(0.5**0.5 * t)),
        (1, 0),
    ),
    "a frequency and its sixth part": Case(
        second_order("-0.3*v + x - x^3 + 0.4*cos(1.2*t) + 0.1*cos(0.2*t)"),
        lambda t, x, v: (v, -0.3 * v + x - x**3 + 0.4 * cos(1.2 * t) + 0.1 * cos(0.2 * t)),
        (1, 0),
    ),
    "square wave": Case(
        second_order("-0.3*v + x - x^3 + 0.3*sign(sin(1.2*t))"),
        lambda t, x, v: (v, -0.3 * v + x - x**3 + copysign(0.3, sin(1.2 * t))),
        (1, 0),
    ),
    "Ueda": Case(
        second_order("-0.05*v - x^3 + 7.5*cos(t)"),
        lambda t, x, v: (v, -0.05 * v - x**3 + 7.5 * cos(t)),
        (1, 0),
    ),
    "van der Pol": Case(
        second_order("5*(1 - x^2)*v - x + 5*cos(2.466*t)"),
        lambda t, x, v: (v, 5 * (1 - x * x) * v - x + 5 * cos(2.466 * t)),
        (1, 0),
    ),
    "shaken pivot": Case(
        second_order("-0.1*v - (1 + 2*cos(2*t))*sin(x)"),
        lambda t, x, v: (v, -0.1 * v - (1 + 2 * cos(2 * t)) * sin(x)),
        (1, 0),
        shown=within_pi,
    ),
}


@cache
def _orbit(field, start, dt, samples):
    times = dt * np.arange(samples)
    return odeint(lambda x, t: field(t, *x.tolist()), start, times, rtol=1e-10, atol=1e-10)


def signals(case, starts, duration):
    """Stretches of one orbit, which begin at scattered times."""
    samples = round(duration / case.dt)
    firsts = np.random.default_rng(1).integers(samples // 10, samples * (1 + starts // 50), starts)
    y = _orbit(case.field, case.start, case.dt, samples * (2 + starts // 50))[:, case.column]
    return [y[first : first + samples] for first in firsts]


def run(case, law, starts, duration, **keywords):
    """Each receiver, and its error over the last tenth, at 40 dB SNR.

    An angle's error is a plain difference too, so an estimate on another turn counts in full. Only
    within the noise of the seam, where either side is right, is it taken the short way round.
    """
    for seed, y in enumerate(signals(case, starts, duration)):
        shown = case.shown or (lambda values: values)
        spread = np.std(within_pi(y) if case.shown else y)
        noise = 0.01 * spread * np.random.default_rng(seed).standard_normal(len(y))
        receiver = Receiver(case.system, case.dt, law=law, seed=seed, **keywords)
        apart = receiver.feed(shown(y + noise)) - shown(y)
        at_seam = np.abs(shown(y + 0.01 * spread) - shown(y - 0.01 * spread)) > spread
        apart = np.where(at_seam, within_pi(apart), apart)
        yield receiver, np.abs(apart[-len(y) // 10 :]).mean() / spread
