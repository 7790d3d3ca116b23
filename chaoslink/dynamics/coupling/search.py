"""Finds the coupling that leaves the least error under noise, along the model's own orbit.

The search starts from the gains of Kalman filters, fitted by a constant or by the features of the
state, and descends from there. A second stretch of the orbit judges what was found on the first.
"""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.coupling import covariance
from chaoslink.dynamics.coupling.covariance import Linearized, Scratch
from chaoslink.dynamics.jit.compilation import bind

SAMPLES_A_PERIOD = 50
_R = 1e-4  # the noise's variance over the signal's: 40 dB
_Q = 1e-5 / SAMPLES_A_PERIOD  # each state is also pushed about by 0.3% in a period
_FILTERS = (1e-2, 1.0, 1e2, 1e4)  # times Q, for the filters whose gains are the starts
_DIRECT_GAINS = (0.03, 0.1, 0.3)  # of the error in a sample, for starts that push along ∇h
_GAMMAS = (0.65, 1.5)  # a coupling must do well at both, so that γ has room around 1
_DESCENTS = 2  # from the best starts
_MOST_EVALUATIONS = 60  # in a descent
_MOST_WORK = 4e8  # samples times states cubed in a descent, which bounds it to a second or so
_WORTHWHILE = 1.5  # a constant is preferred unless it leaves so many times the error


class _Cost:
    """The logarithm of the mean error, as a function of the weights."""

    def __init__(self, orbit: Linearized) -> None:
        self.orbit = Linearized(*map(np.ascontiguousarray, orbit))
        samples, n = orbit.c.shape
        P, (A, AP, G) = np.zeros((samples + 1, n, n)), np.zeros((3, n, n))
        self.work = Scratch(P, np.zeros((samples, n)), np.zeros(samples), A, AP, G, np.zeros(n))

    def _error(self, W: Floats) -> float:
        error: float = bind(covariance.mean_error)(self.orbit, W, _Q, _R, self.work)
        return error if 0 < error < np.inf else 1e9

    def __call__(self, W: Floats) -> float:
        return float(np.mean([np.log(self._error(gamma * W)) for gamma in _GAMMAS]))

    def with_gradient(self, flat: Floats) -> tuple[float, Floats]:
        W = flat.reshape(len(self.work.v), -1)
        cost, gradient = 0.0, np.zeros(W.shape)
        for gamma in _GAMMAS:
            error, part = self._error(gamma * W), np.zeros(W.shape)
            self.work.G[:] = 0
            bind(covariance.add_gradient)(self.orbit, _R, self.work, part)
            cost += np.log(error)
            gradient += gamma * np.nan_to_num(part, posinf=0, neginf=0) / error
        return cost / len(_GAMMAS), gradient.ravel() / len(_GAMMAS)

    def like_filter(self, process_noise: float) -> Floats:
        gains = np.zeros(self.orbit.c.shape)
        bind(covariance.kalman_gains)(self.orbit, process_noise, _R, self.work, gains)
        gains = np.nan_to_num(gains, posinf=0, neginf=0)
        return np.array(np.linalg.lstsq(self.orbit.f, gains, rcond=1e-6)[0].T, float, order="C")


def best_weights(orbit: Linearized) -> Floats:
    """W, with a column for each feature; or with one, if a constant will do. Feature 0 is 1."""
    half = len(orbit.c) // 2
    first = Linearized(*(part[:half] for part in orbit))
    second = Linearized(*(part[half:] for part in orbit))
    slope = orbit.c.mean(axis=0)[:, None] / np.mean(np.sum(orbit.c**2, axis=1))
    constant, constant_cost = _best(
        first._replace(f=first.f[:, :1]),
        second._replace(f=second.f[:, :1]),
        [gain * np.nan_to_num(slope) for gain in _DIRECT_GAINS],
    )
    if (more := orbit.f.shape[1] - 1) == 0:
        return constant
    varying, cost = _best(first, second, [np.pad(constant, ((0, 0), (0, more)))])
    return varying if cost + np.log(_WORTHWHILE) < constant_cost else constant


def _best(first: Linearized, second: Linearized, starts: list[Floats]) -> tuple[Floats, float]:
    cost, judge = _Cost(first), _Cost(second)
    starts = sorted([*starts, *(cost.like_filter(_Q * factor) for factor in _FILTERS)], key=cost)
    found = [starts[0], *(_descend(cost, start) for start in starts[:_DESCENTS])]
    costs = [float(np.logaddexp(cost(W), judge(W))) for W in found]
    return found[int(np.argmin(costs))], min(costs)


def _descend(cost: _Cost, start: Floats) -> Floats:
    from scipy.optimize import minimize

    samples, n = cost.orbit.c.shape
    evaluations = min(_MOST_EVALUATIONS, int(_MOST_WORK / (samples * n**3)))
    unit = 0.3 * np.linalg.norm(start) or 0.01  # the length of the first step
    if evaluations < 2:
        return start

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = cost.with_gradient(unit * point)
        return value, unit * gradient

    options = {"maxfun": evaluations, "ftol": 1e-4}
    found = minimize(scaled, start.ravel() / unit, jac=True, method="L-BFGS-B", options=options)
    weights: Floats = unit * found.x.reshape(start.shape)
    return weights if np.isfinite(weights).all() else start
