import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.stream.ordering.candidate import QUIET
from chaoslink.stream.ordering.confirmation import RunFilter
from tests.sample_frames import DT, batches, end, frame

STRAYS = {
    "absurd seq": frame(0)._replace(seq=2**53),
    "seq within the gap limit": frame(50_000),
    "tiny dt": frame(5000, dt=1e-300),
    "huge dt": frame(5000, dt=1e300),
    "another run": frame(70, run="stray"),
    "end of another run": end(0, run="stray"),
    "end at an absurd seq": end(2**53),
    "end within the gap limit": end(90_000),
}


def good(start, count, run="a"):
    return [frame(start + 10 * i, run=run) for i in range(count)]


def passed(run_filter, frames, start=0.0, step=0.01, chunk=1):
    out = []
    for i in range(0, len(frames), chunk):
        for batch in batches(frames[i : i + chunk], start + i * step, step):
            out += run_filter.admit(batch)
        out += run_filter.poll(batch.at[-1])
    return names(f for batch in out for f in batch.frames())


def polled(run_filter, now):
    return names(f for batch in run_filter.poll(now) for f in batch.frames())


def names(frames):
    return [(f.run, f.seq, f.dt, f.end) for f in frames]


def test_nothing_passes_until_three_frames_confirm_the_run():
    run_filter = RunFilter()
    assert passed(run_filter, good(500, 2)) == []
    assert passed(run_filter, good(520, 1)) == names(good(500, 3))


def test_repeats_of_one_frame_confirm_nothing():
    run_filter = RunFilter()
    assert passed(run_filter, [frame(500)] * 50) + polled(run_filter, 1e9) == []


@pytest.mark.parametrize("stray", [*STRAYS.values(), frame(10)], ids=[*STRAYS, "far behind"])
@pytest.mark.parametrize("chunk", [1, 200])
def test_one_stray_frame_changes_nothing(stray, chunk):
    run_filter, frames = RunFilter(), good(5000, 100)
    assert passed(run_filter, [*frames[:50], stray, *frames[50:]], chunk=chunk) == names(frames)
    assert polled(run_filter, 1e9) == []
    assert run_filter.strays == 1


@pytest.mark.parametrize("stray", STRAYS.values(), ids=STRAYS)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_stray_among_the_first_frames_changes_nothing(stray, place):
    run_filter, frames = RunFilter(), good(0, 100)
    assert passed(run_filter, [*frames[:place], stray, *frames[place:]]) == names(frames)


@pytest.mark.parametrize("stray", STRAYS.values(), ids=STRAYS)
def test_quiet_does_not_confirm_a_stray_first_frame(stray):
    run_filter = RunFilter()
    assert passed(run_filter, [stray]) + polled(run_filter, 60.0) == []
    assert passed(run_filter, good(0, 20), start=60.0) == names(good(0, 20))


def test_quiet_or_an_end_confirms_a_very_short_first_run():
    run_filter = RunFilter()
    assert passed(run_filter, [frame(0)]) == []
    assert run_filter.next_due() == QUIET
    assert polled(run_filter, QUIET) == names([frame(0)])
    assert passed(RunFilter(), [frame(30), end(40)]) == names([frame(30), end(40)])


@pytest.mark.parametrize(
    "after",
    [good(0, 60, "b"), good(0, 60), good(20_000, 60), good(10**12, 60)],
    ids=["new run", "restart under the same name", "outage", "jump past the gap limit"],
)
def test_a_confirmed_change_loses_no_frame(after):
    frames = good(5000, 20) + after
    assert passed(RunFilter(), frames) == names(frames)


def test_a_run_that_ended_gives_way_at_once():
    frames = [*good(0, 5), end(50), *good(0, 3, "b")]
    assert passed(RunFilter(), frames, step=0.0) == names(frames)


def test_short_runs_in_quick_succession_all_pass_in_order():
    run_filter, frames = RunFilter(), good(0, 5) + good(0, 5, "b") + good(0, 5, "c")
    assert passed(run_filter, frames) + polled(run_filter, 10.0) == names(frames)


def test_a_straggler_of_the_old_run_costs_the_new_one_nothing():
    new = good(0, 60, "b")
    frames = [*good(0, 5), *new[:2], frame(50), *new[2:]]
    assert passed(RunFilter(), frames) == names(good(0, 6) + new)


@pytest.mark.parametrize(("back_to", "restart"), [(0, True), (1000, False)])
def test_very_late_frames_in_a_pause_are_not_taken_for_a_restart(back_to, restart):
    run_filter = RunFilter()
    passed(run_filter, good(0, 300) + good(back_to, 5))
    assert polled(run_filter, 4.0) == (names(good(0, 5)) if restart else [])
    assert run_filter.head == (50 if restart else 3000)


@pytest.mark.parametrize("burst", [1, 2, 5, 20, 60])
def test_two_live_runs_do_not_take_turns(burst):
    frames = [f for i in range(20) for run in "ab" for f in good(10 * burst * i, burst, run)]
    runs = [run for run, *_ in passed(RunFilter(), frames)]
    assert np.count_nonzero(np.array(runs[1:]) != runs[:-1]) <= 1
    assert len(runs) >= 20 * burst


def test_the_other_run_takes_over_when_one_of_two_stops():
    both = [f for i in range(50) for f in (frame(10 * i), frame(10 * i, run="b"))]
    assert passed(RunFilter(), both + good(500, 50, "b"))[-50:] == names(good(500, 50, "b"))


def test_a_burst_of_consistent_strays_does_not_unseat_a_live_stream():
    frames = good(0, 40)
    mixed = frames[:20] + good(10**15, 500, "stray") + good(10**15, 500) + frames[20:]
    assert passed(RunFilter(), mixed, step=1e-4) == names(frames)


def test_an_end_after_a_long_outage_passes_once_all_is_quiet():
    run_filter = RunFilter()
    assert passed(run_filter, [*good(0, 5), end(9000)]) == names(good(0, 5))
    assert polled(run_filter, 1.0) == names([end(9000)])


def test_a_forged_end_in_a_pause_cannot_move_the_stream():
    run_filter = RunFilter()
    passed(run_filter, [*good(0, 5), end(2**53)])
    assert polled(run_filter, 1.0) == names([end(50)])
    assert passed(run_filter, good(50, 1), start=1.0) == names(good(50, 1))


def test_rounding_in_dt_is_not_a_new_run():
    frames = [f._replace(dt=(f.t + DT) - f.t) for f in good(0, 200)]
    assert len({f.dt for f in frames}) > 1
    assert passed(RunFilter(), frames) == names(good(0, 200))


def test_a_flood_of_strays_is_held_in_bounded_memory_and_hides_no_run():
    run_filter, out = RunFilter(), []
    tracemalloc.start()
    for i in range(100):
        out += passed(run_filter, [frame(0, 20_000, f"stray {i} {j}") for j in range(10)], step=0)
        out += passed(run_filter, [frame(10 * i)], step=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert out == names(good(0, 100))
    assert peak < 20e6


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([10] * 30 + [0, 20, -30, 700, 5000, -3000, 10**6]), max_size=150),
    st.integers(2, 150),
)
def test_batches_pass_as_their_frames_would(steps, chunk):
    frames = [frame(seq) for seq in (10**6 + np.cumsum([0, *steps])).tolist()]
    assert passed(RunFilter(), frames, step=0, chunk=chunk) == passed(RunFilter(), frames, step=0)
