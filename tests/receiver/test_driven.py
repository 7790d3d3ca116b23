"""Drives of unknown phase, and angles. benchmarks/driven.py has more systems and starts."""

import numpy as np
import pytest

from repeater import Receiver, simulate
from tests.receiver.driven import CASES, PENDULUM, run, signals

ANGLES = [name for name in CASES if name.startswith("pendulum, angle")]


@pytest.mark.slow
@pytest.mark.parametrize("law", [None, "kalman"])
@pytest.mark.parametrize("name", ["duffing", "two frequencies", *ANGLES])
def test_it_finds_the_phase_and_gives_an_angle_as_the_signal_does(name, law):
    for receiver, error in run(CASES[name], law, starts=4, duration=800):
        assert receiver.locked
        assert error < 0.005


@pytest.mark.slow
def test_kalman_follows_a_double_pendulum_by_one_angle():
    for receiver, error in run(CASES["double pendulum, lower angle"], "kalman", 4, 100):
        assert receiver.locked
        assert error < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ANGLES)
def test_an_angle_keeps_its_turn_through_gaps_spikes_blocks_and_a_change_of_law(name):
    case = CASES[name]
    y = case.shown(signals(case, 1, 800)[0])
    received = np.where(np.arange(len(y)) % 700 < 100, np.nan, y)
    received[1234::2345] += 9
    receiver = Receiver(case.system, case.dt, law="kalman")
    whole = receiver.copy().feed(received)
    first = [receiver.feed(block) for block in np.array_split(received[:30_000], 77)]
    assert np.array_equal(np.concatenate(first), whole[:30_000])
    receiver.set_law("saturated")
    assert np.mean(np.abs(receiver.feed(received[30_000:]) - y[30_000:]) > 0.05) < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("law", ["saturated", "kalman"])
def test_a_frequency_is_identified_and_a_weakened_angle_is_restored(law):
    settings = {"law": law, "snr": "40dB", "duration": 1500}
    node = simulate(system="duffing", mismatch="omega=2%", identify="omega", **settings).nodes[0]
    assert node["parameters"]["omega"] == pytest.approx(1.224, rel=1e-3)
    node = simulate(system=PENDULUM, attenuation="6dB", **settings).nodes[0]
    assert node["gain"] == pytest.approx(10**-0.3, rel=0.01)
    assert node["error"] < 0.005


@pytest.mark.slow
def test_the_monitor_takes_the_error_of_an_angle_the_short_way_round():
    """A mismatch makes the estimate cross the seam early or late, and be a turn away meanwhile."""
    settings = {"law": "kalman", "mismatch": {"g": "1%"}, "duration": 1500, "hops": 2}
    equations = {"x": "v", "v": "-v/2 - sin(x) + g*cos(2*t/3)"}
    system = PENDULUM | {"parameters": {"g": 1.5}, "equations": equations}
    for node in simulate(system=system, snr="30dB", **settings).nodes:
        assert node["locked"]
        assert node["error"] < 0.01
