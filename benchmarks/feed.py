"""The time of one sample in Receiver.feed, beside bare integration, Python and filterpy."""

import time
from functools import partial

import numba
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.ratios import alternate, arguments, report
from repeater import Receiver
from sender.oscillator import Oscillator, OscillatorSettings
from tests.receiver import faults

DT, SAMPLES, FAULTY_SAMPLES, PYTHON_SAMPLES = 0.01, 5_000_000, 200_000, 20_000
FAULTS = "offset 0.5", "spikes", "mix", "clipped", "quick fade", "correlated noise"


@numba.njit(inline="always")
def rossler(x, y, z):
    return -y - z, x + 0.2 * y, 0.2 + (x - 10) * z


@numba.njit
def bare_rk4(outputs):
    x, y, z = 1.0, 1.0, 0.0
    for k in range(len(outputs)):
        outputs[k] = x
        a = rossler(x, y, z)
        b = rossler(x + DT / 2 * a[0], y + DT / 2 * a[1], z + DT / 2 * a[2])
        c = rossler(x + DT / 2 * b[0], y + DT / 2 * b[1], z + DT / 2 * b[2])
        d = rossler(x + DT * c[0], y + DT * c[1], z + DT * c[2])
        x += DT / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
        y += DT / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
        z += DT / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])


def rk4(field, x):
    a = field(x)
    b = field(x + DT / 2 * a)
    c = field(x + DT / 2 * b)
    return x + DT / 6 * (a + 2 * b + 2 * c + field(x + DT * c))


def jacobian(x):
    return np.array([[0, -1, -1], [1, 0.2, 0], [x[2], 0, x[0] - 10]])


def python_law(samples):
    """The saturated law with the product's steps: RK4 for x₂, and Heun for ξ."""
    x, xi, H, G, gamma = np.array([1.0, 1, 0]), np.zeros(3), np.array([1.0, 0, 0]), 0.0, 1.0

    def field(x, drive):
        return np.array(rossler.py_func(*x)) + H * drive

    def tangent(x, v, drive):
        return jacobian(x) @ v + H * drive

    for y in samples:
        e = y - x[0]
        drive, xi_drive = gamma * e, e - gamma * xi[0]
        gamma += DT * 0.2 * G / (1 + abs(G))
        G += DT * (e * xi[0] - G)
        x_next = rk4(partial(field, drive=drive), x)
        first = tangent(x, xi, xi_drive)
        xi = xi + DT / 2 * (first + tangent(x_next, xi + DT * first, xi_drive))
        x = x_next


class RosslerFilter(ExtendedKalmanFilter):
    """filterpy's filter over the three states. It is told the noise, and has no model of a link."""

    def __init__(self, noise):
        super().__init__(dim_x=3, dim_z=1)
        self.x, self.P, self.Q, self.R = np.array([1.0, 1, 0]), 50 * self.P, 1e-9 * self.Q, noise**2

    def predict_x(self, u=0):
        self.x = rk4(lambda x: np.array(rossler.py_func(*x)), self.x)

    def feed(self, samples):
        H, estimates = np.array([[1.0, 0, 0]]), np.empty(len(samples))
        for k, y in enumerate(samples):
            estimates[k] = self.x[0]
            self.update(y, lambda _: H, H.dot)
            step = DT * jacobian(self.x)
            self.F = np.eye(3) + step + step @ step / 2
            self.predict()
        return estimates


def nanoseconds(function, samples):
    start = time.perf_counter()
    function(samples)
    return (time.perf_counter() - start) / len(samples) * 1e9


def against_rk4(name, samples, law, goal, rounds, untimed=0):
    scratch = np.ones(SAMPLES)
    bare_rk4(scratch)
    started = Receiver(law=law)
    started.estimator.prepare()
    started.feed(samples[:untimed])
    pairs = alternate(
        lambda: nanoseconds(started.copy().feed, samples[untimed:]),
        lambda: nanoseconds(bare_rk4, scratch),
        rounds,
    )
    report(f"{law}, {name}, against bare RK4", pairs, "ns", f"{goal} or less" if goal else "")


def against_filterpy(signal, rounds):
    noise = 0.01 * signal.std()
    for name in ("healthy", "spikes", "offset 0.5"):
        sent, received = faults.modelled(DT)[name].signals(signal[:FAULTY_SAMPLES], 0)
        ours, theirs = (
            np.abs(each.feed(received) - sent)[len(sent) // 2 :].mean() / sent.std()
            for each in (Receiver(law="kalman"), RosslerFilter(noise))
        )
        print(f"{name}: kalman's error is {ours:.2g}, and filterpy's {theirs:.2g}")
    pairs = alternate(
        lambda: nanoseconds(RosslerFilter(noise).feed, signal[:PYTHON_SAMPLES]),
        lambda: nanoseconds(Receiver(law="kalman").feed, signal),
        rounds,
    )
    report("filterpy's extended Kalman filter, against kalman", pairs, "ns")


def main(rounds):
    signal = Oscillator(OscillatorSettings()).read(SAMPLES)
    noise = signal.std() * np.random.default_rng(1).standard_normal(SAMPLES)
    for law, goal in (("saturated", 3), ("kalman", 40)):
        against_rk4("locked", signal, law, goal, rounds)
        weak = 0.5 * signal + 0.03 * noise
        against_rk4("with noise and attenuation", weak, law, goal, rounds)
        against_rk4("the same, once the gain is found", weak, law, goal, rounds, untimed=100_000)
        against_rk4("never locked", noise, law, goal, rounds)
    for law, goal in (("saturated", None), ("kalman", 250)):
        for name in FAULTS:
            _, received = faults.modelled(DT)[name].signals(signal[:FAULTY_SAMPLES], 0)
            against_rk4(name, received, law, goal, rounds)
    pairs = alternate(
        lambda: nanoseconds(python_law, signal[:PYTHON_SAMPLES]),
        lambda: nanoseconds(Receiver().feed, signal),
        rounds,
    )
    report("the law in Python and NumPy, against feed", pairs, "ns", "200 or more")
    against_filterpy(signal, rounds)


if __name__ == "__main__":
    main(arguments(__doc__, ["feed"], rounds=7).rounds)
