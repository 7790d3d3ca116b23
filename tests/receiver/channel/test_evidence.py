"""How spikes are told, and how evidence becomes a finding."""

import numpy as np
import pytest

from receiver.channel import evidence, spikes, wording
from tests.receiver import parts


def test_a_spike_is_told_from_noise_and_from_a_model_that_drifts_away():
    state, errors = parts.new(spikes.SpikeFilter), np.random.default_rng(1).standard_normal(3000)
    errors[[500, 1500]] += 12, -12
    errors[2000:] += np.linspace(0, 50, 1000)
    found = [spikes.is_spike(state, e, 1.0, False) for e in errors]
    assert np.flatnonzero(found).tolist() == [500, 1500]


def reported(windows):
    diagnosis = parts.new(evidence.Diagnosis)
    for shown in windows:
        evidence.weigh(diagnosis, evidence.OFFSET, shown, 2.0, 0.0)
        yield bool(wording.findings(diagnosis, []))


def test_a_fault_that_shows_now_and_then_neither_raises_a_finding_nor_ends_one():
    assert not any(reported([True, False] * 50))
    assert all(list(reported([True] * 20 + [True, False] * 50))[20:])


def test_a_finding_ends_after_its_fault():
    assert not list(reported([True] * 1000 + [False] * 20))[-1]


def test_events_have_a_rate_only_while_they_keep_coming():
    events, rates = parts.new(evidence.Events), []
    for window in range(1200):
        if window % 5 == 0 and window < 1000:
            evidence.note_event(events)
        rates.append(evidence.rate(events))
    assert not any(rates[:10])
    assert rates[999] == pytest.approx(1 / 5, rel=0.1)
    assert rates[-1] == 0


@pytest.mark.parametrize("kind", evidence.KINDS)
def test_every_finding_is_one_short_sentence_with_a_remedy(kind):
    finding, remedy = wording.sentence(kind, 0.5, 0.25, ["a"]).split(": ")
    assert 0 < len(finding) < 60
    assert 0 < len(remedy) < 65
