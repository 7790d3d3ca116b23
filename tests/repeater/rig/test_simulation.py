from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.chain import CHAINS, DURATION, forwarded_error
from chaoslink.errors import InputError
from repeater import Receiver, Scenario, load_scenario, simulate
from repeater.monitor.storage.reader import read_record
from repeater.rig import simulation
from repeater.rig.simulation import Simulation
from sender.oscillator import Oscillator, OscillatorSettings

FIXTURE = Path(__file__).with_name("format-1.toml")


def last(**settings):
    return simulate(**settings).nodes[-1]


def test_the_error_is_the_papers_over_the_last_tenth():
    true = Oscillator(OscillatorSettings(seed=3, mismatch={"c": 0.01})).read(50_000)
    estimate = Receiver("rossler", seed=3).feed(true)
    node = last(seed=3, mismatch={"c": "1%"}, duration=500)
    assert node["error"] == pytest.approx(np.abs(estimate - true)[-5000:].mean() / true.std())
    assert 1e-3 < node["error"] < 2e-2


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"system": "lorenz"}, {"loss": "30%"}], ids=str)
def test_the_papers_systems_end_locked_on_ten_seeds_of_ten(settings):
    for seed in range(10):
        node = last(**settings, seed=seed, duration=2000)
        assert node["locked"] and node["error"] < 1e-6, (seed, node)


@pytest.mark.slow
def test_ten_hops_of_regeneration_beat_plain_forwarding_tenfold():
    link, seeds = CHAINS["ten"][0], range(10)
    chains = [last(**link, duration=DURATION, hops=10, seed=seed) for seed in seeds]
    regenerated = np.median([node["error"] for node in chains])
    assert regenerated < 0.03
    assert np.median([forwarded_error(link, 10, seed) for seed in seeds]) > 10 * regenerated


@pytest.mark.parametrize(
    "link",
    [
        {"loss": "30%", "burst": 10},
        {"loss": "10%", "duplicate": "20%", "corrupt": "10%", "reorder": "20%"},
        {"reorder": "5%", "reorder_depth": 200},
        {"delay": "1s", "jitter": "400ms", "distribution": "exponential", "loss": "5%"},
        {"delay": "0=2s,100=0s"},
        {"rate_limit": 700, "queue_limit": 5},
        {"outage": "0:20,100:150,280:"},
        {"outage": "100:2000", "duration": 2500},
        {"loss": "100%"},
    ],
    ids=str,
)
def test_the_links_count_of_lost_samples_is_the_receivers(link):
    outcome = simulate(**link)
    (link,), (node,) = outcome.links, outcome.nodes
    assert (node["samples"], node["lost"]) == (link["samples"], link["lost"])


def test_forwarding_relays_add_up_the_losses_of_their_links():
    outcome = simulate(hops=3, forward=True, loss="10%", reorder="10%", reorder_depth=20)
    assert outcome.nodes[-1]["lost"] == sum(link["lost"] for link in outcome.links)


def test_receivers_side_by_side_get_the_very_same_stream():
    class Received(dict):
        def samples(self, stream, trace, true):
            self[trace.node] = np.append(self.get(trace.node, []), trace.received)

        def status(self, *_): ...

        event = change = status

    run = Simulation(load_scenario(FIXTURE))
    run.monitor.sinks.append(received := Received())
    assert run.run().passed
    assert np.isnan(received["steady"]).any()
    np.testing.assert_array_equal(received["adaptive"], received["steady"])


@pytest.mark.slow
def test_the_size_of_a_step_changes_no_figure(monkeypatch):
    whole = simulate(FIXTURE, jitter="20ms").nodes
    monkeypatch.setattr(simulation, "CHUNK", 770)
    assert simulate(FIXTURE, jitter="20ms").nodes == whole


def test_neither_pace_nor_frame_size_changes_a_clean_links_result():
    assert last(mismatch="c=1%") == last(mismatch="c=1%", rate=50, frame=7)


def test_a_fast_clock_samples_the_same_orbit_closer_together():
    scenario = load_scenario(None, {"clock_skew": "2%", "duration": 10})
    sent = Simulation(scenario).sender.read(100)
    orbit = solve_ivp(
        lambda _, s: (-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + (s[0] - 10) * s[2]), (0, 10),
        Oscillator(OscillatorSettings()).position, t_eval=np.arange(1000) * 0.01 / 1.02,
        rtol=1e-10, atol=1e-10,
    )  # fmt: skip
    assert sent.dt == 0.01
    assert sent.y == pytest.approx(orbit.y[0], abs=1e-4)
    assert sent.at[-1] == pytest.approx(1 / 1.02)


@pytest.mark.parametrize(
    "flaw", [{"mismatch": "c=1%"}, {"drift": "c:100=1%"}, {"process_noise": "1%"}], ids=str
)
def test_each_imperfection_of_the_sender_shows_in_the_error(flaw):
    assert 1e-4 < last(**flaw)["error"] < 0.05


def test_a_skewed_clock_shows_in_the_plain_laws_error_and_the_default_receiver_follows_it():
    assert 1e-4 < last(clock_skew="1%", plain=True)["error"] < 0.05
    assert last(clock_skew="1%")["error"] < 1e-6


@pytest.mark.parametrize(
    ("expectation", "passed"),
    [
        ("locked = true\nerror = 0.1\nlock_time = 250\nlost = '35%'\ngamma = [0, 9]", True),
        ("locked = false", False),
        ("error = 1e-6", False),
        ("lock_time = 1", False),
        ("lost = '25%'", False),
        ("gamma = [50, 60]", False),
    ],
)
def test_an_expectation_is_judged_on_the_summary(expectation, passed):
    scenario = Scenario.from_text(f"loss = '30%'\nsnr = 30\n[expect]\n{expectation}")
    assert simulate(scenario).passed is passed


def test_a_receiver_that_never_locks_meets_no_lock_time():
    (verdict,) = simulate(Scenario.from_text("loss = 1\n[expect]\nlock_time = 1e9")).expectations
    assert not verdict.passed
    assert str(verdict) == "receiver: lock_time is unknown, expected at most 1e+09"


@pytest.mark.slow
def test_a_record_holds_the_summary_and_what_repeats_the_run(tmp_path):
    outcome = simulate(FIXTURE, seed=11, out=tmp_path / "run.db")
    with read_record(outcome.record) as record:
        assert record.summary()["nodes"] == outcome.nodes
        about = record.about()
    assert about.seed == 11
    assert simulate(Scenario.from_text(about.scenario)).nodes == outcome.nodes


def test_a_simulation_that_is_cut_short_keeps_its_record_and_judges_nothing(tmp_path):
    outcome = Simulation(load_scenario(FIXTURE)).run(tmp_path / "run.db", go_on=lambda: False)
    assert (outcome.passed, outcome.expectations) == (None, [])
    with read_record(outcome.record) as record:
        assert record.summary()["nodes"] == outcome.nodes


def test_an_endless_scenario_is_refused():
    with pytest.raises(InputError, match="only `run`"):
        simulate(duration="forever")
