import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from chaoslink.errors import InputError
from repeater import read_recording
from sender.playback import Playback

ROWS = 36_000  # several chunks


def signal(t):
    return np.sin(7 * t) + 0.3 * np.cos(11 * t)


def saved(tmp_path, times, values, form="%.17g", header="time (s),x"):
    path = tmp_path / "a.csv"
    np.savetxt(
        path, np.column_stack([times, values]), [form, "%.17g"], ",", header=header, comments=""
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dt", "form"),
    [(1 / 300, "%.3f"), (1 / 300, "%.2f"), (0.0015, "%.3f"), (0.01, "%.0f"), (1 / 128, "%.3e")],
)
def test_rounded_times_leave_the_rows_as_they_are(tmp_path, dt, form):
    t = dt * np.arange(ROWS)
    recording = read_recording(saved(tmp_path, t, signal(t), form))
    np.testing.assert_array_equal(recording.samples, signal(t))
    assert recording.dt == pytest.approx(dt, rel=1e-4)


def test_single_precision_times_leave_the_rows_as_they_are(tmp_path):
    t = 1000 + 0.001 * np.arange(ROWS)
    recording = read_recording(saved(tmp_path, t.astype(np.float32), signal(t)))
    np.testing.assert_array_equal(recording.samples, signal(t))
    assert recording.dt == pytest.approx(0.001, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "form"), [(0.01, "%.2f"), (0.01, "%.17g"), (1 / 128, "%.3f")])
@pytest.mark.parametrize("pattern", ["one", "every tenth", "a third", "a long outage"])
def test_missing_rows_become_lost_samples(tmp_path, dt, form, pattern):
    k = np.arange(ROWS)
    lost = {
        "one": k == ROWS // 2,
        "every tenth": k % 10 == 5,
        "a third": np.random.default_rng(1).random(ROWS) < 1 / 3,
        "a long outage": (k > 500) & (k < 17_500),
    }[pattern] & (k % (ROWS - 1) > 0)
    recording = read_recording(saved(tmp_path, dt * k[~lost], signal(dt * k[~lost]), form))
    np.testing.assert_array_equal(recording.samples, np.where(lost, np.nan, signal(dt * k)))
    assert recording.dt == pytest.approx(dt, rel=1e-5)
    assert recording.notices == (f"missing rows count as lost samples ({lost.sum():,})",)


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0.1, 0.9])
@pytest.mark.parametrize("dt", [None, 0.004])
def test_uneven_times_are_resampled_but_not_across_an_outage(tmp_path, jitter, dt):
    t = np.cumsum(0.002 * (1 + jitter * np.random.default_rng(2).uniform(-1, 1, ROWS)))
    t = t[(t < 30) | (t > 31)]
    recording = read_recording(saved(tmp_path, t, signal(t)), dt=dt)
    grid = t[0] + recording.dt * np.arange(len(recording.samples))
    lost = np.isnan(recording.samples)
    assert recording.dt == pytest.approx(dt or 0.002, rel=0.05)
    assert grid[-1] == pytest.approx(t[-1], abs=recording.dt)
    assert grid[lost][[0, -1]] == pytest.approx([30, 31], abs=0.01)
    np.testing.assert_allclose(recording.samples[~lost], signal(grid[~lost]), atol=2e-4)
    assert "resampled" in recording.notices[0]


def test_lines_stamped_in_clumps_are_evenly_spaced(tmp_path):
    t = 0.005 * np.arange(5000)
    polls = np.cumsum(np.random.default_rng(3).uniform(0.03, 0.047, 1000))
    recording = read_recording(saved(tmp_path, polls[np.searchsorted(polls, t)], signal(t), "%.3f"))
    np.testing.assert_array_equal(recording.samples, signal(t))
    assert recording.dt == pytest.approx(0.005, rel=1e-3)


def test_a_counter_shows_missing_rows(tmp_path):
    path = saved(tmp_path, [4, 5, 6, 9, 10], [3, 1, 4, 1, 5], header="seq,x")
    np.testing.assert_array_equal(read_recording(path).samples, [3, 1, 4, np.nan, np.nan, 1, 5])


def test_a_stray_time_makes_no_endless_gap(tmp_path):
    recording = read_recording(saved(tmp_path, [0, 1, 2, 3, 1e12], [3, 1, 4, 1, 5]))
    assert (recording.samples.tolist(), recording.dt) == ([3, 1, 4, 1, 5], 1)
    assert "starts again, or was set" in recording.notices[0]


def test_playback_asks_for_dt_where_the_file_has_no_time(tmp_path):
    (tmp_path / "a.txt").write_text("3\n1\n4\n")
    with pytest.raises(InputError, match="--dt"):
        Playback(tmp_path / "a.txt")
    playback = Playback(tmp_path / "a.txt", dt=0.5)
    assert [playback.read(2).tolist() for _ in range(3)] == [[3, 1], [4], []]


PLAY = """
import sys, psutil
from sender.playback import Playback
resident = lambda: psutil.Process().memory_info().rss
before, playback = resident(), Playback(sys.argv[1], dt=1)
blocks = [(playback.read(70_001).sum(), resident() - before) for _ in range(72)]
print(sum(total for total, _ in blocks), max(growth for _, growth in blocks))
"""


@pytest.mark.slow
def test_a_long_file_plays_in_less_memory_than_its_samples_take(tmp_path):
    values = np.random.default_rng(4).integers(0, 1024, 10_000)
    (tmp_path / "a.txt").write_text(500 * "".join(f"{y}\n" for y in values))
    printed = subprocess.check_output([sys.executable, "-c", PLAY, tmp_path / "a.txt"])
    total, growth = map(float, printed.split())
    assert total == 500 * values.sum()
    assert growth < 8 * 500 * len(values) / 2


@pytest.mark.slow
@example([0, 5e-324, 4, 6, 8, 10])
@example([-1.7e308, 0, 1.7e308])
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=12))
def test_times_of_any_size_are_read_or_refused(tmp_path_factory, times):
    path = tmp_path_factory.getbasetemp() / "extreme.csv"
    path.write_text("time,y\n" + "".join(f"{t!r},{k}\n" for k, t in enumerate(sorted(times))))
    with suppress(InputError):
        dt = read_recording(path).dt  # None where the column never changes
        assert dt is None or 0 < dt < np.inf


@pytest.mark.parametrize("heading", ["", "count,value,temp\n"])
@pytest.mark.parametrize(
    ("least", "size", "lost"),
    [(0, 16, 0.05), (0, 256, 0.3), (1, 250, 0.1), (0, 1000, 0.2), (0, 2**15, 0.1), (0, 256, 0)],
)
def test_a_counter_that_wraps_still_shows_the_missing_rows(tmp_path, least, size, lost, heading):
    k = np.arange(ROWS)
    kept = np.random.default_rng(0).random(ROWS) >= lost
    kept[[0, -1]] = True
    values = signal(k / 100).round(5)
    rows = (f"{least + (n + 5) % size},{values[n]},21.5\n" for n in k[kept])
    (path := tmp_path / "device.log").write_text(heading + "".join(rows))
    recording = read_recording(path, dt=0.02)
    np.testing.assert_array_equal(recording.samples, np.where(kept, values, np.nan))


def test_a_counter_that_restarts_is_not_taken_to_wrap(tmp_path):
    counts = np.concatenate((np.arange(700), np.arange(300)))
    path = saved(tmp_path, counts, signal(np.arange(1000) / 100), header="count,x")
    recording = read_recording(path, dt=0.02)
    assert len(recording.samples) == 1000
    assert "with none missing" in recording.notices[0]


@pytest.mark.parametrize(
    ("heading", "row", "noticed"),
    [("count,volt", "{},", True), ("time,volt", "{}.5,", True), ("volt", "{}.5", False)],
)
def test_a_clock_with_no_values_beside_it_is_not_read_in_silence(tmp_path, heading, row, noticed):
    path = tmp_path / "log.csv"
    path.write_text("\n".join([heading, *map(row.format, range(50))]))
    notices = read_recording(path, dt=0.01).notices
    assert any("check that the values were saved" in notice for notice in notices) == noticed
