from dataclasses import fields
from functools import reduce
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chaoslink.errors import InputError
from chaoslink.stream.protocol.frames import Batch
from repeater.link import core
from repeater.link.core import Link
from repeater.link.settings import LinkSettings, scheduled_settings
from tests.repeater.link.streams import carry, data, link, pieces, stream, wave

EVERYTHING = {
    "loss": "20%",
    "burst": 3,
    "burst_density": "80%",
    "background_loss": "2%",
    "outage": "3:4",
    "delay": "50ms",
    "jitter": "30ms",
    "distribution": "normal",
    "keep_order": "0=on,5=off",
    "reorder": "10%",
    "reorder_depth": 4,
    "duplicate": "10%",
    "corrupt": "5%",
    "rate_limit": 600,
    "queue_limit": 5,
    "attenuation": "0=0dB,6~6dB",
    "fade": "6dB",
    "fade_period": 7,
    "rayleigh": 3,
    "line_of_sight": "30%",
    "noise": "2=0.1,8=0",
    "snr": "1=20dB,9=off,12=10dB",
    "noise_time": "0=0.3,3=off,4=0.1,9~2",
    "spikes": "0=2%,2=0%,3=1%,10~5%",
    "spike_size": "0=0.1,5~0.5",
    "invert": "2:5",
    "zeros": "5%",
    "offset": 0.5,
    "clip": 6,
    "bits": "0=off,7=8",
}
any_settings = st.sets(st.sampled_from(sorted(EVERYTHING)), min_size=6).map(
    lambda names: {name: EVERYTHING[name] for name in names}
) | st.just(EVERYTHING)


def assert_same(one, other, but=()):
    for field in fields(Batch):
        if field.name not in but:
            np.testing.assert_array_equal(getattr(one, field.name), getattr(other, field.name))


def test_a_clean_link_changes_nothing():
    assert_same(carry(link(), stream(wave(1000))), stream(wave(1000)))


def test_every_setting_dumps_to_text_that_reads_back():
    assert set(EVERYTHING) == set(scheduled_settings())
    everything = LinkSettings.parse(EVERYTHING)
    assert LinkSettings.parse(everything.dump()) == everything


@settings(max_examples=60)
@given(
    any_settings, st.sets(st.integers(1, 200)), st.sampled_from([1000, "max"]), st.integers(0, 99)
)
def test_the_result_does_not_depend_on_how_frames_are_batched(chosen, cuts, rate, seed):
    sent = stream(wave(2000), rate=rate)
    whole, split, out = link(**chosen, seed=seed), link(**chosen, seed=seed), []
    for piece in pieces(sent, sorted(cuts)):
        split.push(piece)
        out += split.pop(piece.at[-1])
    out = reduce(Batch.join, out + split.pop(inf))
    assert_same(out, carry(whole, sent), but=["at"] if rate == "max" else [])
    assert split.status()["lost"] == whole.status()["lost"]


@pytest.mark.slow
@pytest.mark.parametrize("frame", [1, 10, 100])
@pytest.mark.parametrize(
    "chosen",
    [
        EVERYTHING,
        {"loss": "30%", "snr": "20dB", "attenuation": "6dB"},
        {"loss": "0=0%,10~100%,15=0%", "burst": "0=0,3=1,6~9", "snr": "0=off,2=40dB,9~0dB"},
        {"loss": "90%", "burst": 2, "burst_density": "50%"},
    ],
)
def test_lone_frames_fare_as_they_would_in_one_batch(chosen, frame):
    y = wave(2000)
    y[[0, 700, 900]] = np.nan, np.inf, 1e200
    sent = stream(y, frame=frame)
    lone = pieces(sent, range(1, len(sent)))
    assert_same(carry(link(**chosen), *lone), carry(link(**chosen), sent))


def test_samples_are_never_changed_in_place():
    sent = stream(wave(2000))
    sent.y.flags.writeable = False  # as they come from the wire
    assert_same(carry(link(**EVERYTHING), sent), carry(link(**EVERYTHING), stream(wave(2000))))


@settings(max_examples=30)
@given(any_settings, st.integers(0, 99))
def test_flat_out_gives_the_frames_of_the_default_pace_with_no_waiting(chosen, seed):
    hurried, sent = link(**chosen, seed=seed), stream(wave(2000), rate="max")
    hurried.push(sent)
    (out,) = hurried.pop(sent.at[-1])
    assert_same(out, carry(link(**chosen, seed=seed), stream(wave(2000))), but=["at", "flat_out"])


@settings(max_examples=60)
@given(any_settings, st.integers(0, 99))
def test_a_run_is_opened_and_closed_and_every_sample_is_accounted_for(chosen, seed):
    lossy = link(**chosen, seed=seed)
    out = carry(lossy, stream(wave(2005)))
    assert (out.seq[0], out.damaged[0]) == (0, False)
    assert (out.seq[-1], out.end[-1], out.end.sum()) == (2005, True, 1)
    delivered = len(np.unique(out.select(~out.damaged).numbers()))
    assert lossy.status()["lost"] == 2005 - delivered
    assert lossy.status()["in_flight"] == 0


def test_a_last_frame_that_has_samples_may_be_lost_but_its_end_is_not():
    frames = [frame._replace(end=frame.seq == 20) for frame in data(stream(wave(30))).frames()]
    out = carry(link(loss="100%"), *Batch.gather(frames, 0.0))
    assert (out.seq.tolist(), out.end.tolist(), len(out.y)) == ([0, 30], [False, True], 0)


@pytest.mark.parametrize("name", sorted(EVERYTHING))
def test_a_change_on_a_running_link_replays_as_a_schedule(name):
    others = {key: value for key, value in EVERYTHING.items() if key != name}
    sent, live = stream(wave(4000)), link(**others)
    first, second, third = pieces(sent, [70, 300])
    live.push(first)
    assert live.change({name: EVERYTHING[name]}) == 700
    live.push(second)
    assert live.change({name: scheduled_settings()[name].default}) == 3000
    out = carry(live, third)
    assert_same(out, carry(Link(LinkSettings.parse(live.settings.dump())), sent))
    with pytest.raises(AssertionError):
        assert_same(out, carry(link(**others), sent))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"noise": 1, "loss": "130%"}, "link.loss is 130%; it must be between 0% and 100%"),
        ({"los": "1%"}, "did you mean loss"),
        ({"loss_trace": "any.txt"}, "fixed while a link runs"),
        ({"outage": "0=off,5~on"}, "use steps"),
        ({"outage": "5"}, "from:to"),
        ({"bits": 2.5}, "whole number"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(values, message):
    running = link()
    with pytest.raises(InputError, match=message):
        running.change(values)
    assert running.settings == LinkSettings()


def test_a_new_run_starts_schedules_again_but_keeps_what_was_changed_by_hand():
    running = link(outage="0:1")
    carry(running, stream(np.zeros(500)))
    running.change({"offset": 2})
    out = data(carry(running, stream(np.zeros(500), run="second")))
    assert out.seq[0] == 100
    assert np.all(out.y == 2)


def test_a_reset_goes_back_to_where_the_initial_schedules_are_by_now():
    initial = {"offset": "0=0,10=1,40~4", "outage": "8:9,35:36"}
    sent, live = stream(np.zeros(4000)), link(**initial)
    first, second, third = pieces(sent, [70, 300])
    live.push(first)
    live.change({"offset": -1, "outage": "off", "noise": 1})
    live.push(second)
    assert live.change({"reset": "on"}) == 3000
    out = carry(live, third)
    seq, y = data(out).numbers(), data(out).y
    assert set(range(4000)) - set(seq) == set(range(3500, 3600))
    np.testing.assert_allclose(y[3000:], seq[3000:] / 1000)
    assert y[700:3000].mean() == pytest.approx(-1, abs=0.1)
    assert_same(out, carry(Link(LinkSettings.parse(live.settings.dump())), sent))


def test_a_reset_comes_before_the_values_beside_it_and_lasts_into_the_next_run():
    running = link(outage="0:1")
    carry(running, stream(np.zeros(500)))
    running.change({"outage": "off", "noise": 1})
    running.change({"offset": 2, "reset": True})
    out = data(carry(running, stream(np.zeros(500), run="second")))
    assert out.seq[0] == 100
    assert np.all(out.y == 2)


@pytest.mark.parametrize("values", [{"reset": "off"}, {"reset": "on", "loss": "130%"}])
def test_a_reset_that_is_refused_undoes_nothing(values):
    running = link()
    running.change({"offset": 2})
    with pytest.raises(InputError, match=r"reset is off; write on|loss is 130%"):
        running.change(values)
    assert running.settings == LinkSettings.parse({"offset": 2})
    running.change({"reset": "on"})
    assert running.settings == LinkSettings()


def test_frames_leave_when_they_are_due_and_not_before():
    slow = link(delay="100ms")
    slow.push(stream(wave(30)))
    assert slow.next_due() == pytest.approx(0.11)
    assert slow.pop(0.109) == []
    assert [batch.seq.tolist() for batch in slow.pop(0.125)] == [[0, 10]]
    assert slow.status()["delay"] == pytest.approx(0.1)


def test_links_and_seeds_have_their_own_randomness():
    def kept(name, seed):
        lossy = Link(LinkSettings.parse({"loss": "50%", "seed": seed}), name)
        return carry(lossy, stream(wave(1000))).seq.tolist()

    assert kept("a", 1) == kept("a", 1)
    assert kept("b", 1) != kept("a", 1) != kept("a", 2)


def test_a_link_holds_a_bounded_number_of_samples():
    slow, frame = link(delay="10min"), 2**16
    for piece in pieces(stream(np.zeros(70 * frame), frame=frame, rate=1e9), range(70)):
        slow.push(piece)
    status = slow.status()
    assert status["in_flight"] <= core.MOST_IN_FLIGHT + frame
    assert status["in_flight"] + status["lost"] == 70 * frame


def test_sigma_stays_with_its_samples_and_follows_the_gain():
    sent = stream(wave(2000))
    sent = sent.but(sigma=np.abs(sent.y), source=(sent.seq // 10 % 2).astype(np.uint8))
    additive = ("noise", "snr", "spikes", "offset", "clip", "bits", "zeros")
    chosen = {name: value for name, value in EVERYTHING.items() if name not in additive}
    out = data(carry(link(**chosen), *pieces(sent, [3, 4, 50])))
    np.testing.assert_array_equal(out.sigma, np.abs(out.y))
    np.testing.assert_array_equal(out.source, out.seq // 10 % 2)
    noisy = carry(link(**{name: EVERYTHING[name] for name in additive}), sent)
    np.testing.assert_array_equal(noisy.sigma, sent.sigma)
