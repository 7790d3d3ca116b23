from math import inf

import numpy as np
import pytest

from chaoslink.errors import InputError
from chaoslink.stream.protocol.telemetry import LockState
from receiver.core import Receiver
from receiver.settings import ReceiverSettings
from receiver.streaming.intake import Intake
from receiver.streaming.settings import IntakeSettings
from tests.sample_frames import DT, batches, end, error, frame, rossler


def stream(start, stop, size=10, **fields):
    return [frame(seq, size, signal=rossler(), **fields) for seq in range(start, stop, size)]


def intake(**settings):
    return Intake(ReceiverSettings(), IntakeSettings.parse(settings))


def follow(core, frames, start=0.0, chunk=50):
    traces = []
    for i in range(0, len(frames), chunk):
        for batch in batches(frames[i : i + chunk], start + 0.01 * i):
            traces += core.push(batch)
        traces += core.poll(batch.at[-1])
    return traces


def column(traces, name):
    return np.concatenate([getattr(trace, name) for trace in traces])


@pytest.mark.parametrize("chunk", [1, 7, 5000])
def test_loss_reordering_and_duplicates_give_what_the_delivered_samples_give(chunk):
    rng = np.random.default_rng(1)
    copies = rng.choice([0, 1, 2], 1500, p=[0.2, 0.7, 0.1])
    copies[:3] = 1
    sent = np.repeat(np.arange(1500), copies)
    order = sent[np.argsort(sent + 6 * rng.random(len(sent)) * (sent > 2))]
    frames = stream(0, 15_000)
    core = intake()
    traces = follow(core, [*(frames[i] for i in order), end(15_000)], chunk=chunk)

    delivered = np.where(np.repeat(copies, 10) > 0, rossler()[:15_000], np.nan)
    np.testing.assert_array_equal(column(traces, "received"), delivered)
    np.testing.assert_array_equal(column(traces, "estimate"), Receiver(dt=DT).feed(delivered))
    status = core.status()
    assert (status["lost"], status["duplicates"]) == (10 * sum(copies == 0), sum(copies == 2))
    assert core.estimation.ended and status["locked"]


def test_a_late_receiver_locks_and_says_where_it_joined():
    core = intake()
    traces = follow(core, stream(30_000, 45_000))
    assert list(core.estimation.notices) == ["joined run a at sample 30000"]
    assert (traces[0].seq, traces[0].t) == (30_000, pytest.approx(300))
    assert core.status()["locked"]
    assert core.status()["lost"] == 0


def test_a_restarted_source_is_followed_as_if_it_were_the_first():
    core = intake()
    follow(core, stream(20_000, 30_000))
    again = follow(core, stream(0, 10_000, run="b"), start=20.0)
    np.testing.assert_array_equal(
        column(again, "estimate"), Receiver(dt=DT).feed(rossler()[:10_000])
    )
    assert (core.status()["run"], core.status()["samples"]) == ("b", 20_000)


def test_a_gap_past_the_limit_is_counted_as_skipped():
    core = intake(gap_limit=1000)
    follow(core, stream(0, 1000) + stream(5000, 20_000))
    status = core.status()
    assert (status["samples"], status["skipped"], status["lost"]) == (16_000, 4000, 0)
    assert status["locked"]


@pytest.mark.parametrize("value", [1e29, -1e6, 1e300, np.inf])
@pytest.mark.parametrize("place", [0, 1500])
def test_one_frame_of_absurd_values_does_not_cost_the_lock_for_good(value, place):
    frames = stream(0, 40_000)
    frames[place] = frames[place]._replace(y=np.full(10, value))
    core = intake()
    estimate = column(follow(core, frames), "estimate")
    assert core.status()["locked"]
    assert error(estimate[-4000:], rossler()[36_000:40_000]) < 1e-3


@pytest.mark.filterwarnings("ignore::chaoslink.errors.ModelWarning")
@pytest.mark.parametrize("dt", [1e-15, 1e-7, 1e4, 1e12])
def test_a_whole_run_with_an_absurd_dt_does_not_deafen_it(dt):
    core = intake()
    follow(core, stream(0, 100, run="absurd", dt=dt))
    follow(core, stream(0, 15_000), start=5.0)
    assert (core.status()["run"], core.status()["locked"]) == ("a", True)


def test_a_forged_end_does_not_stop_it():
    frames = stream(0, 10_000)
    core = intake()
    traces = follow(core, [*frames[:500], end(5000), *frames[500:]])
    assert not core.estimation.ended
    np.testing.assert_array_equal(column(traces, "received"), rossler()[:10_000])


def test_status_shows_holdover_and_then_no_lock_while_the_source_is_silent():
    core = intake()
    follow(core, stream(0, 15_000), chunk=1)
    seen = []
    for silent in (0.1, 1.0, 10.0):
        core.poll(15 + silent)
        seen.append((core.status()["state"], core.status()["locked"]))
    assert seen == [("locked", True), ("holdover", False), ("searching", False)]
    assert core.status()["rate"] == pytest.approx(1000)


@pytest.mark.slow
def test_scheduled_changes_repeat_live_ones_exactly():
    live, frames = intake(), stream(0, 9000)
    traces = follow(live, frames[:200])
    assert live.change({"law": "gradient"}) == 2000
    traces += follow(live, frames[200:500], start=2.0)
    assert live.change({"gamma": "0.5"}) == 5000
    traces += follow(live, frames[500:], start=5.0)

    replay = intake(changes="5000:gamma=0.5, 2000:law=gradient")
    replayed = follow(replay, frames, chunk=333) + replay.poll(inf)
    np.testing.assert_array_equal(column(replayed, "estimate"), column(traces, "estimate"))
    assert column(replayed, "gamma")[5000] == 0.5
    assert column(replayed, "state")[-1] == LockState.LOCKED
    assert replay.status()["law"] == "gradient"


def test_changes_survive_being_written_and_read():
    settings = IntakeSettings.parse({"changes": ["12:law=gradient", "3:gamma=-1.5"]})
    assert IntakeSettings.parse(settings.dump()) == settings


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"law": "gradent"}, "did you mean gradient"),
        ({"gamma": "nan"}, "must be a number"),
        ({"loss": 1}, "only law and gamma"),
    ],
)
def test_a_bad_change_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        intake().change(values)
    ((name, value),) = values.items()
    with pytest.raises(InputError, match=message):
        intake(changes=f"5:{name}={value}")


def test_a_receiver_that_blew_up_reports_no_gamma():
    core = Intake(ReceiverSettings(plain=True, gamma0=1e6))
    assert core.status()["gamma"] == 1e6
    follow(core, stream(0, 1000))
    assert "gamma" not in core.status()


def test_a_learned_model_has_no_law_and_no_gamma_to_show_or_change():
    settings = ReceiverSettings(system="learn")
    assert not {"law", "gamma"} & set(Intake(settings).status())
    for values in ({"law": "gradient"}, {"gamma": 1}):
        with pytest.raises(InputError, match="no law and no γ"):
            Intake(settings).change(values)
    with pytest.raises(InputError, match="leave out --changes"):
        Intake(settings, IntakeSettings(changes="10:gamma=1"))


@pytest.mark.slow
def test_what_was_learned_carries_over_to_a_new_run():
    intake, signal = Intake(ReceiverSettings(system="learn")), rossler()[::20]
    intake.push(*batches([*(frame(seq, signal=signal) for seq in range(0, 300, 10)), end(300)]))
    first, model = intake.estimation.receiver, intake.estimation.receiver.model
    intake.push(*batches([frame(seq, 1, "b", signal) for seq in range(3)], start=10.0))
    assert intake.estimation.receiver is not first
    assert model is not None and intake.estimation.receiver.model is model
