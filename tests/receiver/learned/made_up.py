"""Signals for the tests of learned models, and a small model of one of them."""

from pathlib import Path

import numpy as np

from tests.reference import signals

FORMAT_1 = Path(__file__).with_name("format-1.npz")  # of another stretch of `rossler`
DT, PERIOD = 0.3, 20


def noisy(y, share=0.01, seed=0):
    return y + share * y.std() * np.random.default_rng(seed).standard_normal(len(y))


def rossler(count):
    return noisy(signals("rossler", 1, count, DT)[0])


def lorenz(count):
    """With the mean and spread of `rossler`, and an oscillation of about the same length."""
    y, like = signals("lorenz-classic", 1, count, 0.04)[0], rossler(count)
    return noisy(like.mean() + like.std() * (y - y.mean()) / y.std())
