import numpy as np
import pytest
from scipy import stats

from chaoslink.errors import InputError
from chaoslink.stream.protocol import wire
from tests.needs import shared_file
from tests.repeater.link.streams import carry, data, link, stream

FRAMES = 200_000


def losses(frames=FRAMES, **settings):
    lost = np.ones(frames, bool)
    lost[data(carry(link(**settings), stream(np.zeros(frames), frame=1))).seq] = False
    return lost


def bursts(lost):
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def delays(frames=50_000, **settings):
    sent = stream(np.zeros(frames), frame=1)
    out = data(carry(link(**settings), sent))
    return out.at - sent.at[out.seq], out


@pytest.mark.parametrize("share", [0.01, 0.3, 0.95])
def test_independent_loss_has_its_share_and_no_memory(share):
    lost = losses(loss=share)
    assert stats.binomtest(int(lost.sum()), FRAMES, share).pvalue > 1e-4
    assert abs(np.corrcoef(lost[1:], lost[:-1])[0, 1]) < 4 / np.sqrt(FRAMES)


@pytest.mark.parametrize(("share", "burst"), [(0.2, 5), (0.05, 10), (0.6, 2), (0.3, 1.2), (0.3, 1)])
def test_bursts_have_their_share_and_geometric_lengths(share, burst):
    lost = losses(loss=share, burst=burst)
    lengths = bursts(lost)
    assert lost.mean() == pytest.approx(share, abs=0.01)
    assert lengths.mean() == pytest.approx(burst, abs=4 * burst / np.sqrt(len(lengths)))
    assert np.mean(lengths == 1) == pytest.approx(1 / burst, abs=2 / np.sqrt(len(lengths)))


def test_a_share_too_high_for_its_bursts_is_kept_and_the_bursts_grow():
    lost = losses(loss="90%", burst=2)
    assert lost.mean() == pytest.approx(0.9, abs=0.005)
    assert bursts(lost).mean() == pytest.approx(9, rel=0.03)
    assert losses(1000, loss="100%", burst=2).all()


def test_the_first_frame_is_no_safer_than_any_other():
    first = [losses(1, loss="40%", burst=20, seed=seed)[0] for seed in range(300)]
    assert stats.binomtest(int(sum(first)), 300, 0.4).pvalue > 1e-4


def test_both_states_of_gilbert_elliott_may_lose_frames():
    lost = losses(loss="10%", burst=50, burst_density="50%")
    assert lost.mean() == pytest.approx(0.1, abs=0.012)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.5 * (1 - 1 / 50), abs=0.015)
    both = losses(loss="20%", burst=5, background_loss="10%")
    assert both.mean() == pytest.approx(1 - 0.8 * 0.9, abs=0.01)


def test_loss_follows_its_schedule():
    tenths = losses(loss="400=50%,800=0%,1200=0%,2000~100%").reshape(10, -1).mean(axis=1)
    expected = [0, 0, 0.5, 0.5, 0, 0, 0.125, 0.375, 0.625, 0.875]
    assert tenths == pytest.approx(expected, abs=0.015)


def test_an_outage_loses_exactly_its_span():
    lost = losses(1000, outage="1:2.5,9.9:")
    assert np.flatnonzero(lost).tolist() == [*range(100, 250), *range(990, 1000)]
    for written in (["1:2.5", "9.9:"], [[1, 2.5], [9.9, 10]]):
        assert np.array_equal(losses(1000, outage=written), lost)
    assert np.flatnonzero(losses(1000, outage=[1, 2.5])).tolist() == [*range(100, 250)]


@pytest.mark.parametrize("name", ["lte", "sigfox", "wifi"])
def test_a_measured_trace_is_replayed_exactly_and_repeats(name):
    path = shared_file(f"traces/{name}.txt")
    trace = np.loadtxt(path) == 1
    assert np.array_equal(losses(3000, loss_trace=str(path)), np.resize(trace, 3000))


@pytest.mark.parametrize(
    "content",
    [
        b"0\n1\n1\n",
        b"lost\r\n0\r\n\r\n1 # rain\r\n1",
        "0\n1\n1".encode("utf-16"),
        b"0.000000000000000000e+00\n1.000000000000000000e+00\n1E0",
        b"Test 3\n,lost,note\n0,False,\n1,True,rain\n2,True,\n",
        b'"0";\n1.0\nTRUE',
        b'time,note,lost\ns,,-\n0,"wet, cold",0\n1,"two\nlines",1\n2,,1\n',
        b"time, s;lost\n0,1;0\n0,2;1\n0,3;1\n",
        b"delay,lost\n# a comment\n0.1,0\n#N/A,1\n#DIV/0!,1\n",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "trace").write_bytes(content)
    assert losses(6, loss_trace=tmp_path / "trace").tolist() == [False, True, True] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0\n2\n", "line 2 is 2"),
        ("1,0\n", "line 1"),
        ("0\nlost\n", "line 2"),
        ("", "no packet"),
        ("NaN\n1", "line 1 is nan"),
        ("0\n#N/A\n1", "line 2"),
        ("lost\nabout 0\n1", "line 2"),
        ("Received\n1\n0", "upside down"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(tmp_path, content, cause):
    (tmp_path / "trace").write_text(content)
    with pytest.raises(InputError, match=cause):
        link(loss_trace=tmp_path / "trace")


def test_delay_does_not_pile_up():
    waited, out = delays(delay="100ms")
    assert waited == pytest.approx(0.1)
    assert np.all(np.diff(out.seq) == 1)


@pytest.mark.parametrize(
    ("shape", "reference"),
    [
        ("uniform", stats.uniform(0.08, 0.04)),
        ("normal", stats.norm(0.1, 0.02)),
        ("exponential", stats.expon(0.08, 0.02)),
        ("pareto", stats.pareto(3, 0.1 - 0.02 * 3**0.5, 0.04 / 3**0.5)),
    ],
)
def test_jitter_has_the_quantiles_of_its_distribution(shape, reference):
    waited, out = delays(delay="100ms", jitter="20ms", distribution=shape)
    assert reference.mean() == pytest.approx(0.1)
    assert stats.kstest(waited, reference.cdf).pvalue > 1e-4
    assert np.all(np.diff(out.at) >= 0)
    assert np.any(np.diff(out.seq) < 0)


def test_no_frame_leaves_before_it_came_and_order_can_be_kept():
    assert delays(jitter="20ms")[0].min() == 0
    assert np.all(np.diff(delays(jitter="20ms", keep_order=True)[1].seq) == 1)


def test_a_reordered_frame_is_passed_by_as_many_as_its_depth():
    seq = delays(reorder="2%", reorder_depth=5)[1].seq
    assert sorted(seq) == list(range(50_000))
    late = np.flatnonzero(seq < np.maximum.accumulate(seq))
    assert stats.binomtest(len(late), len(seq), 0.02).pvalue > 1e-4
    behind = np.maximum.accumulate(seq)[late] - seq[late]
    assert np.median(behind) == behind.max() == 5


def test_duplicates_have_their_share():
    copies = np.bincount(delays(duplicate="10%")[1].seq)
    assert set(copies) == {1, 2}
    assert stats.binomtest(int((copies == 2).sum()), len(copies), 0.1).pvalue > 1e-4


def test_every_corrupted_frame_is_caught_by_the_checksum():
    lossy, caught = link(corrupt="25%"), 0
    for frame in carry(lossy, stream(np.arange(20_000))).frames():
        try:
            decoded = wire.decode_frame(wire.encode_frame(frame))
        except wire.Malformed:
            caught += 1
        else:
            assert decoded.y.tolist() == list(range(decoded.seq, decoded.seq + len(decoded.y)))
    assert stats.binomtest(caught, 2000, 0.25).pvalue > 1e-4
    assert lossy.status()["lost"] == 10 * caught


def test_a_rate_limit_passes_its_rate_and_its_queue_bounds_the_wait():
    waited, out = delays(rate_limit=400, queue_limit=20)
    assert np.diff(out.at) == pytest.approx(1 / 400)
    assert len(out) == pytest.approx(0.4 * 50_000 + 20, abs=2)
    assert 20 / 400 < waited.max() <= 21 / 400 + 1e-6


def test_a_rate_limit_that_suffices_loses_nothing():
    waited, out = delays(rate_limit=1000, queue_limit=0)
    assert len(out) == 50_000
    assert waited == pytest.approx(1e-3)
