"""The covariance P of a receiver's small errors along an orbit, and its gradient by the coupling.

    δx ← A δx + b noise        A = Φ − b cᵀ        b = Γ H        H = W f

c is ∇h, f the features of the state, and Φ and Γ carry an error and a push over one sample.
These kernels need no equations, so they are compiled once for all systems.
"""

from typing import NamedTuple

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel

# P is scaled down as its trace grows, as a real error stops growing at the attractor's size. So an
# unstable coupling still has a cost and a gradient. The trace levels off far below this.
_SATURATION = 100.0


class Linearized(NamedTuple):
    """A row for each sample. States are in their spreads, and h in its amplitude."""

    Phi: Floats
    Gamma: Floats
    c: Floats
    f: Floats


class Scratch(NamedTuple):
    P: Floats  # before each sample, and after the last
    b: Floats  # at each sample
    shrink: Floats  # by which saturation scaled P there
    A: Floats
    AP: Floats
    G: Floats  # the gradient of the cost by P
    v: Floats


@kernel
def kalman_gains(orbit: Linearized, Q: float, R: float, work: Scratch, gains: Floats) -> None:
    """Fill in the gain K of a Kalman filter at each sample. P[0] is where it starts."""
    n = len(work.v)
    for k in range(len(gains)):
        S = R
        for i in range(n):
            gains[k, i] = _dot(work.P[k, i], orbit.c[k])
            S += gains[k, i] * orbit.c[k, i]
        for i in range(n):
            gains[k, i] /= S
        for i in range(n):
            work.b[k, i] = _dot(orbit.Phi[k, i], gains[k])
        _advance(orbit, Q, R, work, k)


@kernel
def mean_error(orbit: Linearized, W: Floats, Q: float, R: float, work: Scratch) -> float:
    """The mean over the orbit of √(trace P)."""
    n, total = len(work.v), 0.0
    for k in range(len(orbit.c)):
        for i in range(n):
            work.v[i] = _dot(W[i], orbit.f[k])
        for i in range(n):
            work.b[k, i] = _dot(orbit.Gamma[k, i], work.v)
        total += _advance(orbit, Q, R, work, k) ** 0.5
    return total / len(orbit.c)


@kernel
def add_gradient(orbit: Linearized, R: float, work: Scratch, gradient: Floats) -> None:
    """Of the last `mean_error`, by W. It runs back along the orbit from G = 0."""
    n, G, A = len(work.v), work.G, work.A
    for k in range(len(orbit.c) - 1, -1, -1):
        _through_saturation(work, k, 1 / len(orbit.c))
        _close_loop(orbit, work, k)
        for i in range(n):
            work.v[i] = R * work.b[k, i]
            for j in range(n):
                work.v[i] -= A[i, j] * _dot(work.P[k, j], orbit.c[k])
        for i in range(n):
            by_b = 2 * _dot(G[i], work.v)
            for j in range(n):
                for feature in range(orbit.f.shape[1]):
                    gradient[j, feature] += by_b * orbit.Gamma[k, i, j] * orbit.f[k, feature]
        _sandwich(A.T, G, work.AP, G)


@kernel
def _advance(orbit: Linearized, Q: float, R: float, work: Scratch, k: int) -> float:
    """P ← A P Aᵀ + R b bᵀ + Q, saturated. Returns its trace."""
    n, P, trace = len(work.v), work.P[k + 1], 0.0
    _close_loop(orbit, work, k)
    _sandwich(work.A, work.P[k], work.AP, P)
    for i in range(n):
        for j in range(n):
            P[i, j] += R * work.b[k, i] * work.b[k, j]
        P[i, i] += Q
        trace += P[i, i]
    work.shrink[k] = 1 / (1 + trace / _SATURATION)
    for i in range(n):
        for j in range(n):
            P[i, j] *= work.shrink[k]
    return float(trace * work.shrink[k])


@kernel
def _through_saturation(work: Scratch, k: int, weight: float) -> None:
    """Add this sample's own cost to G, and make G the gradient by P before it was saturated."""
    n, P, G, trace, overlap = len(work.v), work.P[k + 1], work.G, 0.0, 0.0
    for i in range(n):
        trace += P[i, i]
    for i in range(n):
        G[i, i] += weight / (2 * trace**0.5)
        overlap += _dot(G[i], P[i])
    for i in range(n):
        G[i, i] -= overlap / _SATURATION
        for j in range(n):
            G[i, j] *= work.shrink[k]


@kernel
def _close_loop(orbit: Linearized, work: Scratch, k: int) -> None:
    for i in range(len(work.v)):
        for j in range(len(work.v)):
            work.A[i, j] = orbit.Phi[k, i, j] - work.b[k, i] * orbit.c[k, j]


@kernel
def _sandwich(A: Floats, P: Floats, AP: Floats, result: Floats) -> None:
    """A P Aᵀ for a symmetric P, which the result may replace."""
    for i in range(len(P)):
        for j in range(len(P)):
            AP[i, j] = _dot(A[i], P[j])
    for i in range(len(P)):
        for j in range(i + 1):
            result[i, j] = result[j, i] = _dot(AP[i], A[j])


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
