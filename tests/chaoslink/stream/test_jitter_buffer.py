from itertools import pairwise
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import BufferSettings, JitterBuffer
from tests.sample_frames import DT, batches, end, frame


def buffered(frames, chunk=1, **settings):
    buffer = JitterBuffer(BufferSettings(**settings))
    items = []
    for start in range(0, len(frames), chunk):
        for batch in batches(frames[start : start + chunk], start, step=1.0):
            items += buffer.push(batch)
    return buffer, items


def stretches(items):
    return [item for item in items if not isinstance(item, StreamStart)]


def samples(items):
    blocks = [stretch.block for stretch in stretches(items)]
    for block, following in pairwise(blocks):
        assert following.seq == block.seq + len(block.y)
    return np.concatenate([block.y for block in blocks] or [[]])


def leaving_times(items):
    return [at for stretch in stretches(items) for at in stretch.frames.at]


def reference(frames, depth):
    """The stated rule, sample by sample."""
    out, waiting = [], {}

    def drain():
        while len(out) in waiting:
            out.extend(waiting.pop(len(out)))

    def give_up():
        out.extend([np.nan] * (min(waiting) - len(out)))
        drain()

    for f in frames:
        if f.end:
            while waiting:
                give_up()
            out.extend([np.nan] * (f.seq - len(out)))
        elif f.seq >= len(out):
            waiting[f.seq] = f.y
            drain()
            if len(waiting) > depth:
                give_up()
    return np.array(out)


@st.composite
def impaired(draw, disorder):
    """Three good frames to open the run, then loss and, if asked, reordering and duplication."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(3, 300))
    sizes = rng.integers(6, 11, count) if draw(st.booleans()) else np.full(count, 10)
    edges = np.concatenate(([0], np.cumsum(sizes))).tolist()
    copies = (rng.random(count) >= draw(st.sampled_from([0, 0.05, 0.3]))).astype(int)
    if disorder:
        copies += rng.random(count) < draw(st.sampled_from([0, 0.2]))
    picked = np.repeat(np.arange(3, count), copies[3:])
    delay = rng.random(len(picked)) * draw(st.sampled_from([0, 3, 12])) * disorder
    order = [0, 1, 2, *picked[np.argsort(picked + delay)]]
    frames = [frame(edges[i], edges[i + 1] - edges[i]) for i in order]
    return [*frames, end(edges[-1])] if draw(st.booleans()) else frames


@pytest.mark.slow
@given(st.booleans().flatmap(impaired), st.sampled_from([0, 1, 4, 32]), st.integers(1, 400))
def test_any_batching_follows_the_stated_rule(frames, depth, chunk):
    one_by_one, expected = buffered(frames, 1, buffer=depth)
    buffer, items = buffered(frames, chunk, buffer=depth)
    np.testing.assert_array_equal(samples(items), reference(frames, depth))
    np.testing.assert_array_equal(samples(expected), samples(items))
    assert leaving_times(items) == leaving_times(expected)
    assert (buffer.late, buffer.duplicates) == (one_by_one.late, one_by_one.duplicates)
    assert len(buffer) <= depth


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from([0.9, 0.98, 0.995]), st.integers(1, 300))
def test_heavy_loss_is_counted_exactly_however_frames_are_batched(seed, loss, chunk):
    kept = np.random.default_rng(seed).random(5000) >= loss
    frames = [frame(0, 0), *(frame(10 * i) for i in np.flatnonzero(kept).tolist()), end(50_000)]
    buffer, items = buffered(frames, chunk)
    expected = np.where(np.repeat(kept, 10), np.arange(50_000), np.nan)
    np.testing.assert_array_equal(samples(items + buffer.poll(inf)), expected)


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(0, 25), st.booleans()), max_size=80))
def test_overlapping_frames_and_markers_never_misplace_a_sample(shapes):
    wild = [frame(seq, size, end=closes) for seq, size, closes in shapes]
    buffer, items = buffered([frame(0, 1), frame(1, 1), frame(2, 1), *wild], 30, buffer=3)
    y = samples(items + buffer.poll(inf))
    np.testing.assert_array_equal(y[~np.isnan(y)], np.flatnonzero(~np.isnan(y)))


def test_late_frames_and_duplicates_are_told_apart():
    order = [0, 1, 2, 4, 5, 6, 3, 5, 7]
    buffer, items = buffered([frame(10 * i) for i in order], buffer=2)
    assert (buffer.late, buffer.duplicates) == (1, 1)
    assert np.flatnonzero(np.isnan(samples(items))).tolist() == list(range(30, 40))


def test_a_paced_stream_gives_up_after_the_wait():
    buffer, items = buffered([frame(seq) for seq in (0, 10, 20, 40)], buffer_wait="100ms")
    assert buffer.next_due() == pytest.approx(3.1)
    assert buffer.poll(3.09) == []
    assert len(samples(items + buffer.poll(3.11))) == 50


def test_a_flat_out_stream_never_gives_up_by_the_clock():
    buffer, _ = buffered([frame(seq, flat_out=True) for seq in (0, 10, 20, 40)])
    assert buffer.next_due() is None
    assert buffer.poll(1e9) == []


def test_a_stray_frame_just_ahead_does_not_cost_the_frames_before_it():
    buffer, items = JitterBuffer(BufferSettings()), []
    frames = [frame(10 * i) for i in range(100)]
    frames.insert(10, frame(600))
    for i, f in enumerate(frames):
        items += buffer.push(*batches([f], i * 0.1)) + buffer.poll(i * 0.1 + 0.09)
    np.testing.assert_array_equal(samples(items), np.arange(1000))


@pytest.mark.parametrize("which", [0, 1, 2, 7])
@pytest.mark.parametrize("t", [1e300, -1e18, np.nan])
def test_one_absurd_time_moves_nothing(which, t):
    frames = [frame(10 * i, t=5 + 10 * i * DT) for i in range(20)]
    frames[which] = frames[which]._replace(t=t)
    for block, _ in stretches(buffered(frames)[1]):
        assert block.t == pytest.approx(5 + block.seq * DT)


def test_a_new_run_first_releases_what_the_old_one_left_waiting():
    old = [frame(seq) for seq in (0, 10, 20, 40)]
    _, items = buffered([*old, *(frame(seq, run="b") for seq in (0, 10, 20))])
    split = items.index(StreamStart("b", DT, 0, 10))
    assert len(samples(items[:split])) == 50
    np.testing.assert_array_equal(samples(items[split:]), np.arange(30))


def test_a_gap_past_the_limit_is_skipped_and_not_filled():
    numbers = [0, 10, 20, 5000, 5010, 5020]
    _, items = buffered([frame(seq) for seq in numbers], gap_limit=1000)
    assert [item.seq for item in items if isinstance(item, StreamStart)] == [0, 5000]
    assert sum(len(block.y) for block, _ in stretches(items)) == 60
