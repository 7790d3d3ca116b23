"""Test a fitted model on the held-out samples, beside a linear predictor, and judge it.

A strongly driven model follows any signal, so only its predictions count.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from repeater.modelling.fit.linear import LinearPredictor
from repeater.modelling.fit.model import Model
from repeater.modelling.fit.problem import FitPhase, Misses
from repeater.modelling.fit.result import FitEvidence, FitVerdict, Score
from repeater.modelling.fit.search import best_process_noise
from repeater.modelling.fit.settings import FitSettings
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.trial import Forecasts, forecast_starts, open_receiver, run_receiver

_LONGEST_FORECAST = 20  # oscillations; past the horizon of any chaotic recording
_CLOSE, _FAR = 0.08, 0.25
"""Errors beyond the noise, in standard deviations: up to the first a model fits, and past the
second it does not."""
_NOISIEST = 0.3  # standard deviations; a larger one-step error is not put down to noise
_DENSE = 30  # samples an oscillation; with fewer, a model's flaws show in one step too
_NOISE_GROWTH = 1.5  # times the one-step error, since noise also blurs a forecast's start
_MOST_ONE_STEP_TESTS = 4000  # samples, which give their mean error to about 1%
_USUALLY_LOCKED = 0.8  # a smaller share of the test in lock earns a caution


class FitAssessment(NamedTuple):
    verdict: FitVerdict
    reason: str
    period: float
    held_out: int
    locked: float
    model: Score
    linear: Score
    linear_order: int
    evidence: FitEvidence


def assess(
    misses: Misses, model: Model, signal: RecordedSignal, settings: FitSettings, notes: list[str]
) -> FitAssessment:
    """`misses` covers the fitted part of the signal, and the rest is held out."""
    problem, samples = replace(misses.problem, signal=signal), signal.samples
    split, gap = len(misses.problem.signal.samples), max(1, round(problem.period))
    if model.shape.chaotic and 0.5 < model.samples_in(model.shape.period, signal.dt) / gap < 2:
        gap = model.samples_in(model.shape.period, signal.dt)
    starts, leads = (
        forecast_starts(samples, split),
        min(_LONGEST_FORECAST * gap, len(samples) - split),
    )

    receiver = open_receiver(problem.template, model, signal.dt, settings)
    trial = run_receiver(receiver, signal, starts, leads)
    error = float(np.nanmean(np.abs(signal.scaled(trial.estimates - samples))[split:]))
    predictor = LinearPredictor.fit(samples[:split])
    linear = Forecasts(signal, starts, predictor.forecast(samples, starts, leads))
    next_ones = _each_sample(samples, split)
    one_step = Forecasts(signal, next_ones, predictor.forecast(samples, next_ones, 1)).error(1)

    # The verdict rests on the filter's states, so that it is of the model and not of a receiver.
    best = FitPhase(1.0, best_process_noise(misses.problem, model.values, 1.0))
    states = problem.follow(model.values, best).states
    filtered = Forecasts(signal, starts, problem.free_runs(model.values, states, starts, 1, gap))
    short = gap
    if model.shape.chaotic:
        short = min(gap, max(gap // 2, model.samples_in(1 / model.shape.lyapunov, signal.dt), 1))
    noise = float(np.nan_to_num(np.fmin(filtered.error(1), one_step)))
    noise = min(noise, _NOISIEST * min(1, gap / _DENSE))
    verdict, reason = judge(filtered.error(short), linear.error(short), noise)
    if verdict != "does not fit":
        notes += _cautions(model, trial.locked, settings.law)
    free_run = problem.free_runs(model.values, states, starts[:1], 1, len(samples))[0]
    return FitAssessment(
        verdict, reason, gap * signal.dt, len(samples) - split, trial.locked,
        Score.of(trial.forecasts, gap, error), Score.of(linear, gap, one_step),
        len(predictor.weights), FitEvidence(trial.forecasts, linear, gap, free_run),
    )  # fmt: skip


def _each_sample(samples: Floats, first: int) -> Integers:
    """The samples from `first` on that follow a seen one, thinned to a few thousand."""
    places = first + np.flatnonzero(np.isfinite(samples[first - 1 : -1]))
    return places[:: 1 + len(places) // _MOST_ONE_STEP_TESTS]


def judge(model: float, linear: float, noise: float) -> tuple[FitVerdict, str]:
    """From the errors of short predictions, and the least error of predicting one sample."""
    floor = _NOISE_GROWTH * noise
    excess = math.sqrt(max(model**2 - floor**2, 0))
    figures = f"its short predictions miss by {model:.2g} standard deviations"
    remedy = "check the equations, output and column, or start from closer values"
    if not excess <= _FAR:
        return "does not fit", f"{figures}; {remedy}"
    if excess > _CLOSE and model > linear:
        return "does not fit", f"{figures}, and linear ones by only {linear:.2g}; {remedy}"
    if excess > _CLOSE:
        return "rough", f"{figures}, far more than noise explains; the equations may lack a term"
    return "fits", figures


def _cautions(model: Model, locked: float, law: str) -> list[str]:
    cautions = []
    if not model.shape.chaotic:
        motion = "comes to rest" if model.shape.at_rest else "is periodic"
        cautions.append(f"on its own the fitted model {motion}")
    if locked < _USUALLY_LOCKED:
        remedy = "; try --law kalman, here and in the relay" if law != "kalman" else ""
        cautions.append(f"the receiver had lock for only {locked:.0%} of the test{remedy}")
    return cautions
