"""The steps of an extended Kalman filter with one measurement, under the textbook's names.

    S = H P Hᵀ + R        K = P Hᵀ / S        P ← P − K S Kᵀ        P ← Φ P Φᵀ

The filter's state is x followed by any further unknowns, `size` in all. Arrays may be larger.
"""

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.vectors import add, load, multiply_add, put, store
from chaoslink.dynamics.stepping import step_tangent


@kernel
def linearize_output(system: CompiledSystem, x: Vector, p: Vector, H: Floats) -> None:
    """The leading entries of H become ∇h(x)."""
    for i in range(len(x)):
        H[i] = system.slope(x, p, put(system.STATES, i, 1.0))


@kernel
def project(size: int, P: Floats, H: Floats, PHt: Floats) -> float:
    """Fill in P Hᵀ, and return H P Hᵀ: the variance of the predicted measurement."""
    HPHt = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total = multiply_add(P[i, j], H[j], total)
        PHt[i] = total
        HPHt += H[i] * total
    return HPHt


@kernel
def update_covariance(size: int, P: Floats, PHt: Floats, per_S: float) -> None:
    """P ← P − K S Kᵀ, where K = P Hᵀ / S. It stays exactly symmetric."""
    for i in range(size):
        K = PHt[i] * per_S
        for j in range(size):
            if j <= i:  # a loop of fixed length, which the compiler unrolls
                P[i, j] = P[j, i] = multiply_add(-K, PHt[j], P[i, j])


@kernel
def start_transition(x: Vector, count: int, Phi_t: Floats) -> None:
    """Row j of Phi_t is what the j-th unknown does to x. Only the first `count` do anything."""
    for j in range(count):
        for i in range(len(x)):
            Phi_t[j, i] = 1.0 if i == j else 0.0


@kernel
def extend_transition(
    system: CompiledSystem, x: Vector, x_next: Vector, p: Vector, step: float, Phi_t: Floats
) -> None:
    """Carry the rows for x itself over one integration step."""
    for j in range(len(x)):
        store(step_tangent(system, x, x_next, p, load(x, Phi_t[j]), 0.0, step), Phi_t[j])


@kernel
def predict_covariance(shape: StateShape, count: int, size: int, Phi_t: Floats, P: Floats) -> None:
    """P ← Φ P Φᵀ, where Φ changes only x, and is the identity for the further unknowns."""
    n = len(shape.STATES)
    for i in range(size):
        store(_transform(shape, count, Phi_t, P[i]), P[i])
    for j in range(n):
        column = _transform(shape, count, Phi_t, P[:, j])
        for i in range(n):
            P[i, j] = column[i]
    for j in range(n):
        for i in range(size):
            if i > j:
                P[j, i] = P[i, j]


@kernel
def _transform(shape: StateShape, count: int, Phi_t: Floats, v: Floats) -> Vector:
    """The part of Φ v that belongs to x."""
    moved = shape.STATES
    for j in range(count):
        moved = add(moved, v[j], load(moved, Phi_t[j]))
    return moved
