"""A seed of each case in benchmarks/faults.py, and what the receiver says of each fault."""

import re
from functools import partial
from itertools import groupby

import numpy as np
import pytest
from scipy.stats import binom

from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.system import load_system
from chaoslink.stream.protocol.telemetry import LockState
from repeater import Receiver, simulate
from tests.receiver import faults, trials
from tests.reference import signals

DT, SAMPLES = 0.01, 200_000
LAWS = pytest.mark.parametrize("law", ["saturated", "kalman"])
SYSTEMS = pytest.mark.parametrize(
    "system", ["rossler", pytest.param("lorenz", marks=pytest.mark.slow)]
)
MODELLED = faults.modelled(DT)

# The most error with the paper's law on Rössler and on Lorenz, and then with Kalman on each
USUAL_LIMITS = 0.003, 0.04, 0.002, 0.002
LIMITS = {
    "healthy, weak and lossy": (0.005, 0.15, 0.003, 0.01),
    "mix": (0.003, 0.08, 0.002, 0.002),
    "clipped": (0.005, 0.15, 0.002, 0.01),
    "quantized": (0.03, 0.15, 0.01, 0.02),
    "slow fade": (0.01, 0.04, 0.004, 0.004),
    "quick fade": (0.05, 0.08, 0.004, 0.004),
    "correlated noise": (0.07, 0.15, 0.05, 0.05),
}


def truth(system):
    return signals(system, 1, SAMPLES)[0]


def after(case, system="rossler", seed=0, **keywords):
    """The receiver, and how it did."""
    sent, received = case.signals(truth(system), seed)
    receiver = Receiver(system, seed=seed, **keywords)
    return receiver, faults.judge(receiver.track(received), sent)


def kinds(receiver):
    return {finding.kind for finding in receiver.findings}


def headlines(receiver):
    return [text.partition(":")[0] for text in receiver.diagnosis]


def assert_nearly_always(said, expected, receiver, run):
    """The manual promises the right findings on 29 seeds of 30, so one seed may miss them.

    Then eight of nine more must have them. Under the promise that fails once in 900 times.
    """
    if said(receiver) != expected:
        assert [said(run(seed=seed)[0]) for seed in range(1, 10)].count(expected) >= 8


@LAWS
@SYSTEMS
@pytest.mark.parametrize("fault", MODELLED)
def test_a_fault_is_undone_and_named_and_the_error_bar_holds(fault, system, law):
    run = partial(after, MODELLED[fault], system, law=law)
    receiver, outcome = run()
    limits = LIMITS.get(fault, USUAL_LIMITS)
    assert outcome.error < limits[2 * (law == "kalman") + (system == "lorenz")]
    assert outcome.covered > 0.85
    assert outcome.caution < 4
    assert outcome.misled < 0.005
    assert_nearly_always(kinds, set(MODELLED[fault].findings), receiver, run)


@pytest.mark.slow
@LAWS
def test_over_all_faults_the_findings_are_as_often_right_as_the_manual_says(law):
    runs = [(case, seed) for case in MODELLED.values() for seed in (10, 11, 12)]
    wrong = sum(kinds(after(case, seed=s, law=law)[0]) != set(case.findings) for case, s in runs)
    assert wrong <= binom.ppf(0.999, len(runs), 1 / 30)


@pytest.mark.slow
@LAWS
@SYSTEMS
@pytest.mark.parametrize("fault", ["fast hum", "slow hum", "near echo", "far echo", "compression"])
def test_a_fault_that_has_no_model_wins_no_confident_lock(fault, system, law):
    """The manual's share is a mean of 30 seeds. A first lock with the wrong sign takes one run in
    six past it, so after such a run the mean is judged."""
    case = faults.unmodelled(study(load_system(system)).period / DT)[fault]
    if after(case, system, law=law)[1].misled >= 0.005:
        runs = (after(case, system, seed, law=law)[1] for seed in range(30))
        assert np.mean([outcome.misled for outcome in runs]) < 0.005


@pytest.mark.slow
@LAWS
def test_a_wrong_parameter_does_not_pass_for_gain_and_the_remedy_works(law):
    keywords = {"law": law, "parameters": {"c": 5.7}}
    run = partial(after, faults.Case(), **keywords)
    receiver, outcome = run()
    assert outcome.misled < 0.005
    remedy = "the model does not explain the signal: try --identify c"
    assert_nearly_always(lambda receiver: receiver.diagnosis, [remedy], receiver, run)
    run = partial(run, identify=["c"])
    receiver, outcome = run()
    assert receiver.parameters["c"] == pytest.approx(10, rel=0.01)
    assert outcome.error < 0.01
    assert_nearly_always(kinds, set(), receiver, run)


@pytest.mark.slow
@LAWS
def test_the_link_is_measured(law):
    link = trials.chain(faults.gain(-1000), lambda y, _: y + 2500)
    run = partial(after, faults.Case(link, clock=-0.01), law=law)
    receiver, _ = run()
    measured = receiver.gain, receiver.offset, receiver.clock
    assert measured == pytest.approx((-1000, 2500, -0.01), rel=0.01)
    expected = [
        "the signal is inverted",
        "gain near 1000",
        "offset of 2500",
        "the signal runs 1% slower than dt says",
    ]
    assert_nearly_always(headlines, expected, receiver, run)


@pytest.mark.slow
@LAWS
def test_a_link_that_was_found_is_kept_though_the_search_was_rough(law):
    """With no noise, every wrong guess of the search looks like a misfit."""
    link, kept = trials.chain(trials.bursts(0.2, 3), lambda y, _: 0.5 * y + 2), 0
    for seed, y in enumerate(signals("rossler", 20, 60_000)):
        tracked = Receiver(law=law, seed=seed).track(link(y, np.random.default_rng(seed)))
        missed = np.abs(tracked.estimate - y) / y.std()
        found = np.convolve(missed < 0.001, np.ones(5000), "valid") == 5000
        kept += found.any() and missed[np.argmax(found) :].max() < 0.05
    assert kept == 20


@LAWS
def test_clipping_is_named_with_its_side_and_its_limit(law):
    run = partial(after, faults.Case(lambda y, _: np.minimum(y, 10)), law=law)
    assert_nearly_always(headlines, ["clipped above 10"], run()[0], run)


@pytest.mark.slow
@LAWS
def test_a_stated_gain_is_kept_while_an_offset_is_found(law):
    case = faults.Case(trials.chain(faults.gain(0.25), faults.offset(0.5)))
    receiver, outcome = after(case, law=law, gain=0.25)
    assert receiver.gain == 0.25
    assert outcome.error < 0.003


@pytest.mark.slow
@LAWS
@pytest.mark.parametrize("link", [faults.offset(0.5), faults.gain(-1), faults.spikes(0.01, 5)])
def test_a_finding_goes_when_its_fault_does(link, law):
    def run(seed):
        _, received = faults.Case(faults.during(link, 0.1, 0.4)).signals(truth("rossler"), seed)
        receiver = Receiver(law=law, seed=seed)
        receiver.feed(received[: SAMPLES * 4 // 10])
        during = receiver.copy()
        receiver.feed(received[SAMPLES * 4 // 10 :])
        assert receiver.locked
        return ((during, receiver),)

    def counts(receivers):
        return [len(receiver.findings) for receiver in receivers]

    assert_nearly_always(counts, [1, 0], run(0)[0], run)


@pytest.mark.slow
@LAWS
@pytest.mark.parametrize(
    ("signal", "said"),
    [
        (lambda y: np.full(len(y), np.nan), "no samples arrive"),
        (lambda y: np.full(len(y), 3.3), "stuck at 3.3"),
        (lambda y: y + 30 * np.random.default_rng(0).standard_normal(len(y)), "noise is too str"),
        (lambda y: y[::5], "faster than the model: check dt"),
    ],
    ids=["silence", "a dead sensor", "noise", "another dt"],
)
def test_when_no_lock_comes_it_says_why(signal, said, law):
    receiver = Receiver(law=law)
    receiver.feed(signal(truth("rossler")))
    assert not receiver.locked
    assert re.search(said, receiver.diagnosis[0])


@pytest.mark.slow
@LAWS
@pytest.mark.parametrize(("lost", "snr"), [(0.7, 30), (0.7, 20), (0.9, 30), (0.8, 10), (0.5, 5)])
def test_on_a_link_that_turns_bad_the_reason_is_steady_and_never_denies_a_lock(lost, snr, law):
    y, random = truth("rossler"), np.random.default_rng(0)
    weak = trials.attenuation(10)(y, random) + (trials.noise(snr)(y, random) - y)
    received = trials.bursts(lost, frames=1 / (1 - lost))(weak, random)
    receiver, seen = Receiver(law=law), []
    receiver.feed(trials.noise(30)(y[:30_000], random))
    for block in received[30_000:].reshape(-1, 100):
        receiver.feed(block)
        seen.append((receiver.locked, kinds(receiver) & {"loss", "noise"}))
    assert not any(reasons for locked, reasons in seen if locked)
    changes = len(list(groupby(reasons for _, reasons in seen if reasons))) - 1
    assert changes <= 2


@LAWS
def test_the_error_bar_grows_through_a_gap_and_still_holds(law):
    y, receiver = truth("rossler"), Receiver(law=law)
    blocks = trials.noise(40)(y, np.random.default_rng(0)).reshape(-1, 5000)
    covered, growth = [], []
    for block, ahead in zip(blocks, y.reshape(-1, 5000)[1:, :2000], strict=False):
        receiver.feed(block)
        tracked = receiver.forecast(2000)
        if tracked.state[0] == LockState.LOCKED:
            covered.append(np.abs(tracked.estimate - ahead) < 2 * tracked.sigma)
            growth.append(tracked.sigma[-600:].mean() / tracked.sigma[:600].mean())
    assert np.mean(covered) > 0.85
    assert np.median(growth) > 1.5


def test_plain_corrects_nothing_and_finds_nothing():
    receiver, outcome = after(MODELLED["offset 0.1"], plain=True, gamma0=1)
    assert (receiver.gain, receiver.offset, receiver.diagnosis) == (1, 0, [])
    assert 5 * USUAL_LIMITS[0] < outcome.error < 0.1  # it follows, with the offset left in


@pytest.mark.slow
@LAWS
def test_twenty_hops_do_not_collapse(law):
    chain = {"hops": 20, "snr": "25dB", "loss": "10%", "duration": 1200, "law": law}
    errors = [simulate(**chain, seed=seed).nodes[-1]["error"] for seed in range(5)]
    assert np.median(errors) < 0.15
