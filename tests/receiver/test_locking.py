"""A few starts of each case in benchmarks/locking.py, on signals that SciPy's LSODA integrated."""

import numpy as np
import pytest

from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.system import catalogue_names, load_system
from chaoslink.stream.protocol.telemetry import LockState
from repeater import Receiver
from tests.receiver import trials
from tests.reference import TEST_SYSTEMS, Model, error, signals

PAPER = ("rossler", "lorenz")
OTHER = dict(zip(PAPER, reversed(PAPER), strict=True))


def runs(system, link=trials.clean, starts=8, samples=200_000, dt=None, **keywords):
    """The receivers, and the error of each."""
    receivers, errors = [], []
    for seed, y in enumerate(signals(system, starts, samples, dt)):
        receivers.append(receiver := Receiver(system, dt, seed=seed, **keywords))
        errors.append(error(receiver.feed(link(y, np.random.default_rng(seed))), y))
    return receivers, np.array(errors)


def assert_all_lock(receivers, errors, limit):
    assert all(receiver.locked for receiver in receivers)
    assert errors.max() < limit


@pytest.mark.slow
@pytest.mark.parametrize("system", PAPER)
@pytest.mark.parametrize("gamma0", [-5, 0, 6.5, 10, 50, 100])
def test_it_locks_from_any_gamma_and_ends_in_the_stable_range(system, gamma0):
    receivers, errors = runs(system, gamma0=gamma0)
    assert_all_lock(receivers, errors, 1e-4)
    assert all(any(low < r.gamma < high for low, high in r.stable) for r in receivers)


def test_the_law_itself_wins_the_lock_from_zero_and_soon():
    receivers, _ = runs("rossler")
    assert np.median([receiver.lock_time for receiver in receivers]) <= 40
    assert np.median([receiver.status()["locks_by_law"] for receiver in receivers]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("system", [*catalogue_names(), *TEST_SYSTEMS], ids=lambda s: str(s)[-20:])
def test_every_system_locks_with_no_tuning(system):
    shape = study(load_system(system))
    samples = round(max(80 * shape.period, 25 / shape.lyapunov) / Model(system).dt)
    samples = max(samples, 30_000)  # room for a restart, and for γ to settle after it
    assert_all_lock(*runs(system, starts=5, samples=samples), 1e-3)


@pytest.mark.slow
def test_a_gain_that_was_suspected_wrongly_comes_to_rest():
    """Rössler shows its gain only in its spikes, and some starts look like attenuation."""
    _, errors = runs("rossler", starts=400, samples=40_000)
    assert np.quantile(errors, 0.99) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("system", PAPER)
def test_the_gain_keeps_pace_with_a_steady_fade(system):
    _, errors = runs(system, lambda y, _: y * np.geomspace(1, 0.1, len(y)), 20, 100_000)
    assert np.median(errors) < 0.012


@pytest.mark.slow
def test_units_change_nothing():
    rescaled = next(path for path in TEST_SYSTEMS if "rescaled" in path.stem)
    receivers, _ = runs("rossler")
    for seed, (y, usual) in enumerate(zip(signals("rossler", 8, 200_000), receivers, strict=True)):
        receiver = Receiver(rescaled, state0=1000 * np.array(Receiver(seed=seed).position))
        receiver.feed(1000 * y)
        assert 1000 * receiver.lock_time == pytest.approx(usual.lock_time, rel=0.25)
        assert receiver.gamma / 1000 == pytest.approx(usual.gamma, rel=0.25)


@pytest.mark.slow
def test_ten_samples_an_oscillation_are_enough():
    assert_all_lock(*runs("rossler", samples=4000, dt=0.6), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "share"),
    [("rossler", 0.5), ("rossler", 0.8), ("rossler", 0.9), ("lorenz", 0.5), ("lorenz", 0.8)],
)
def test_it_locks_under_heavy_loss(system, share):
    assert_all_lock(*runs(system, trials.loss(share)), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["saturated", "kalman"])
@pytest.mark.parametrize("system", PAPER)
@pytest.mark.parametrize(("decibels", "after"), [(6, 0), (20, 0), (40, 0), (10, 0.5)])
def test_it_finds_the_attenuation(system, decibels, after, law):
    receivers, errors = runs(system, trials.attenuation(decibels, after), law=law)
    assert_all_lock(receivers, errors, 1e-3)
    assert [r.gain for r in receivers] == pytest.approx([10 ** (-decibels / 20)] * 8, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("decibels", [40, 20, 10])
def test_under_noise_it_is_near_the_kalman_filter_and_the_best_constant(decibels):
    def median(system, **keywords):
        return np.median(runs(system, trials.noise(decibels), **keywords)[1])

    assert median("rossler") < 2.5 * median("rossler", law="kalman")
    for system, gammas in (("rossler", (0.8, 1.2, 2)), ("lorenz", (2.5, 3, 4))):
        assert median(system) < 1.5 * min(median(system, law="constant", gamma0=g) for g in gammas)


@pytest.mark.slow
def test_damped_bursts_lessen_the_error_on_lorenz_but_keep_no_unstable_gamma_locked():
    noisy = {"link": trials.noise(40), "law": "constant", "gamma0": 3}
    plain = runs("lorenz", plain=True, **noisy)[1]
    assert runs("lorenz", **noisy)[1].mean() < 0.7 * plain.mean()  # a median would miss the bursts
    y, receiver = signals("rossler", 8, 200_000)[0], Receiver(law="constant", gamma0=1)
    receiver.feed(y[:20_000])
    assert receiver.locked
    receiver.reset_gamma(10)
    assert error(receiver.feed(y[20_000:]), y[20_000:]) > 0.01


def test_it_copes_with_noise_attenuation_and_bursts_together():
    link = trials.chain(trials.attenuation(6), trials.noise(30), trials.bursts(0.3))
    assert_all_lock(*runs("rossler", link), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["saturated", "kalman"])
@pytest.mark.parametrize("system", PAPER)
def test_no_impostor_wins_or_keeps_a_lock_and_none_does_lasting_harm(system, law):
    good, other = (signals(name, 8, 200_000)[0] for name in (system, OTHER[system]))
    period = study(load_system(system)).period / Model(system).dt
    for name, false in trials.impostors(good, period, other, np.random.default_rng(1)).items():
        fresh, receiver = Receiver(system, law=law), Receiver(system, law=law)
        assert np.isfinite(fresh.feed(false)).all(), name
        assert not fresh.locked, name

        receiver.feed(good[:30_000])
        assert receiver.locked
        tracked = receiver.track(false[:50_000])
        assert np.isfinite(tracked.estimate).all(), name
        assert (tracked.state[round(10 * period) :] != LockState.LOCKED).all(), name
        assert error(receiver.feed(good), good) < 1e-3, name
        assert receiver.locked, name


def test_a_gap_leads_through_holdover_and_back_or_to_a_new_search():
    y, receiver = signals("rossler", 8, 200_000)[0], Receiver()
    receiver.feed(y[:20_000])
    twin = receiver.copy()
    receiver.feed(np.full(1500, np.nan))
    assert receiver.state is LockState.HOLDOVER
    receiver.feed(y[21_500:23_000])
    assert receiver.locked
    twin.feed(np.full(twin.holdover_samples, np.nan))
    assert twin.state is LockState.SEARCHING
