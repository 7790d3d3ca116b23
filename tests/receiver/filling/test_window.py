"""Live filling, against straight lines, known processes and the signal itself."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor, Recipe
from receiver.filling.smoother import LearnedSmoother
from receiver.filling.window import HISTORY, WindowFiller, next_fit
from receiver.filling.window_fitting import fit_window_filler
from receiver.filling.window_group import LEARNED, WindowModel
from tests.losses import in_bursts
from tests.receiver.filling.replay import live_lines, moments

NAN = np.nan


def waves(rows):
    """Two noisy sines, a signal that wanders, and the same signal in other units."""
    rng, t = np.random.default_rng(0), np.arange(rows)
    walk = np.sin(t / 40) + 0.1 * np.sin(rng.standard_normal(rows).cumsum())
    clean = np.column_stack((np.sin(t / 3), 20 + 5 * np.cos(t / 5), walk, 100 - 3 * walk))
    return clean + rng.normal(0, 0.005, clean.shape) * clean.std(axis=0)


def with_loss(truth, mean, apart=False):
    rng = np.random.default_rng(1)
    lost = [in_bursts(len(truth), mean, rng) for _ in range(truth.shape[1] if apart else 1)]
    return np.where(np.transpose(lost), NAN, truth)


def later_fills(filler, heard, first, lookahead=0):
    values, sigma = np.full((2, *heard.shape), NAN)
    for start, stop, end in moments(heard, lookahead):
        if start >= first:
            values[start:stop], sigma[start:stop], _ = filler.fill(heard[:end], start, stop)
    return values, sigma, np.isnan(heard) & ~np.isnan(values)


@pytest.fixture(scope="module")
def fitted():
    return fit_window_filler(with_loss(waves(600), 4), 0, False)


def test_an_untrained_filler_draws_lines_and_holds_the_last_reading():
    window = np.array([[0, 1, NAN], [2, 5, NAN], [NAN] * 3, [NAN] * 3, [8, NAN, NAN]])
    values, sigma, too_long = WindowFiller.untrained(3).fill(window, 2, 5)
    assert_allclose(values, [[4, 5, NAN], [6, 5, NAN], [8, 5, NAN]])
    assert_array_equal(np.sign(sigma), [[1, 1, NAN], [1, 1, NAN], [0, 1, NAN]])
    assert not too_long.any()


@pytest.mark.parametrize("apart", [False, True])
def test_an_untrained_filler_has_honest_error_bars(apart):
    truth = np.column_stack((waves(500)[:, :3], np.random.default_rng(0).normal(size=500)))
    values, sigma, cells = later_fills(WindowFiller.untrained(4), with_loss(truth, 6, apart), 10)
    for errors, bars, own in zip(np.abs(values - truth).T, sigma.T, cells.T, strict=True):
        assert np.mean(errors[own] < 2 * bars[own]) > 0.85
        assert bars[own].mean() < 5 * errors[own].mean()


def test_a_fitted_filler_beats_lines_in_rows_that_it_has_not_seen(fitted):
    heard = with_loss(truth := waves(900), 4)
    values, sigma, cells = later_fills(fitted, heard, 600)
    errors, lines = np.abs(values - truth), np.abs(live_lines(heard, 0) - truth)
    assert (errors.sum(axis=0, where=cells) < 0.1 * lines.sum(axis=0, where=cells))[:2].all()
    assert np.mean(errors[cells] < 2 * sigma[cells]) > 0.85
    assert_array_equal(values[~cells & (sigma == 0)], truth[~cells & (sigma == 0)])


def test_an_open_gap_follows_a_channel_that_moves_alike():
    heard = with_loss(truth := waves(900)[:, 2:], 6, apart=True)
    values, _, cells = later_fills(fit_window_filler(heard[:600], 0, False), heard, 600)
    cells &= ~np.isnan(heard[:, ::-1])
    errors, held = (np.abs(each - truth)[cells].mean() for each in (values, live_lines(heard, 0)))
    assert errors < 0.2 * held


@pytest.mark.parametrize("change", [lambda y: y + 1e6, lambda y: 1e4 * y, lambda y: 1e300 * y])
def test_a_signal_that_is_far_from_the_fit_gets_straight_lines(fitted, change):
    window = change(waves(200))
    window[195:199] = NAN
    values, sigma, _ = fitted.fill(window, 195, 200)
    assert_allclose(values, np.linspace(window[194], window[199], 6)[1:], rtol=1e-9)
    assert (sigma[:-1] > 0.01 * np.abs(window[199] - window[194])).all()


def test_a_compass_is_filled_the_short_way_round():
    truth = (7.0 * np.arange(500) + np.random.default_rng(0).normal(0, 1, 500))[:, None] % 360
    heard = with_loss(truth, 3)
    values, _, cells = later_fills(fit_window_filler(heard[:300], 0, False), heard, 300)
    assert np.abs((values - truth + 180) % 360 - 180)[cells].max() < 6
    assert 0 <= values[cells].min() <= values[cells].max() <= 360


def test_fills_keep_to_a_limit_and_a_count_never_falls():
    sun = np.maximum(np.sin(np.arange(700) / 4), 0)
    count = np.floor(np.maximum(np.sin(np.arange(700) / 4), 0).cumsum())
    heard = with_loss(np.column_stack((sun, count)), 4)
    values, _, cells = later_fills(fit_window_filler(heard[:600], 0, False), heard, 200)
    whole = np.where(cells, values, heard)[220:]
    assert whole[:, 0].min() == 0
    assert (np.diff(whole[:, 1]) >= 0).all()


@pytest.mark.parametrize(("length", "is_too_long"), [(64, False), (65, True), (4096, True)])
def test_a_long_gap_in_noise_is_too_long(length, is_too_long):
    noise = np.random.default_rng(0).normal(size=(300, 1))
    window = np.insert(noise, [-1] * length, NAN, axis=0)
    filled = fit_window_filler(noise, 0, False).fill(window, 299, len(window))
    assert_array_equal(filled.too_long[:, 0], [is_too_long] * length + [False])


def test_an_open_gap_is_too_long_by_its_whole_length():
    window = np.random.default_rng(0).normal(size=(200, 2))
    window[120:, 1] = NAN
    filler = WindowFiller.untrained(2)
    assert [filler.fill(window[:n], n - 1, n).too_long[0, 1] for n in (150, 200)] == [False, True]


@pytest.mark.parametrize("rows", [0, 1, 9, 70])
def test_any_history_gives_a_filler_that_can_be_saved(rows):
    rng = np.random.default_rng(0)
    noise, spike = rng.normal(size=80), np.where(np.arange(80) == 5, 1e300, 1.0)
    columns = [noise * size for size in (0, NAN, 1e300, 1e-300, 1e-320, spike, 1, 1)]
    columns += [np.full(80, 7.0), 1.7e308 * np.sign(noise), np.where(noise > 2, 1, NAN), noise + 1]
    table = np.transpose(columns)
    filler = WindowFiller.from_data(fit_window_filler(table[:rows], 3, True).as_data())
    table[75:77] = NAN
    values, sigma, _ = filler.fill(table, 75, 78)
    usual = [0, 2, 3, 4, 5, 6, 7, 8, 11]
    assert np.isfinite(values[:, usual]).all()
    assert (sigma[:2, usual] > 0).all()
    assert_array_equal(np.isnan(values), np.isnan(sigma))
    assert_allclose(values[:, [0, 8]], [[0, 7]] * 3)


@pytest.mark.parametrize("column", [[NAN], [NAN, NAN], [3.0, NAN], [NAN, 3.0]])
def test_a_window_with_one_reading_or_none(fitted, column):
    window = np.tile(column, (4, 1)).T
    for filler in (WindowFiller.untrained(4), fitted):
        values, sigma, _ = filler.fill(window, 0, len(window))
        assert_allclose(values, np.fmax.reduce(column))
        assert_array_equal(sigma > 0, np.isnan(window) & ~np.isnan(values))


def test_the_same_history_gives_the_same_filler():
    first, second = (fit_window_filler(with_loss(waves(100), 2), 5, False) for _ in range(2))
    np.testing.assert_equal(first.as_data(), second.as_data())


def test_fits_come_ever_more_seldom_up_to_a_longest_interval():
    assert [next_fit(rows) for rows in (0, 64, 1000, 10**6)] == [64, 96, 1500, 10**6 + HISTORY // 8]


def test_filling_imports_no_scipy_solver_and_untrained_loads_no_kernel():
    code = (
        "import sys, numpy as np, receiver.filling.window as w;"
        "import receiver.filling.autoregression as a;"
        "a.bind = None; w.WindowFiller.untrained(1).fill(np.array([[1], [np.nan], [3]]), 1, 3);"
        "assert not {'scipy.optimize', 'scipy.interpolate'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


@pytest.fixture(scope="module")
def with_learned(fitted):
    """A made-up predictor takes all the weight of the first channel."""
    rng, (group,) = np.random.default_rng(0), fitted.groups
    predictor = Predictor(
        Recipe(1, 2, memory=2.0, components=2), np.array([2 * np.cos(1 / 3), -1]), 0.0, 1e-4,
        projection=np.eye(2), analogues=rng.normal(size=(2, 5)), heights=rng.normal(0, 1e-4, 5),
    )  # fmt: skip
    smoother = LearnedSmoother((predictor,), Scales(0.0, 1.0, 19.0, -2.0, 2.0, 500))
    weights = np.zeros((*group.blend.weights.shape[:3], LEARNED + 1))
    weights[0, ..., LEARNED] = weights[1:, ..., 0] = 1
    group = group._replace(
        models=(*group.models, WindowModel(LEARNED, np.arange(1), smoother)),
        blend=group.blend._replace(weights=weights),
    )
    return WindowFiller(fitted.members, (group,), fitted.search_in + 2)


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from leaves(data[key], (*path, key))
    else:
        yield path, data


def changed(data, path, value):
    data = parent = copy.deepcopy(data)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return data


def test_a_filler_fills_the_same_after_saving_or_pickling(fitted, with_learned):
    window = waves(700)
    window[690:695] = window[695, 1] = NAN
    for filler in (WindowFiller.untrained(4), fitted, with_learned):
        for _, leaf in leaves(data := filler.as_data()):
            is_array = isinstance(leaf, np.ndarray) and leaf.dtype in (np.float64, np.int64)
            assert is_array or type(leaf) in (int, float, type(None))
        for other in (WindowFiller.from_data(data), pickle.loads(pickle.dumps(filler))):
            assert (other.context, other.has_learned) == (filler.context, filler is with_learned)
            assert_array_equal(other.fill(window, 690, 696), filler.fill(window, 690, 696))


def test_damage_to_any_entry_is_refused(with_learned):
    for path, leaf in leaves(data := with_learned.as_data()):
        wrong = ["text", None, leaf * NAN]
        if isinstance(leaf, np.ndarray):
            wrong += [leaf[None], leaf[:0], np.concatenate((leaf, leaf)), leaf.astype(np.float32)]
            wrong += [leaf - 10**6, leaf + 10**6] * (leaf.dtype == np.int64)
        for value in wrong:
            with pytest.raises(ValueError, match=r"\w"):
                WindowFiller.from_data(changed(data, path, value))


@pytest.mark.parametrize("data", [None, [], {}, {"groups": [], "search_in": np.zeros(1, np.int64)}])
def test_other_data_is_refused(data):
    with pytest.raises(ValueError, match=r"lacks|channel"):
        WindowFiller.from_data(data)


def test_earlier_predictors_are_fitted_again_without_a_search(with_learned, monkeypatch):
    monkeypatch.setattr("receiver.filling.window_learning.trained_fit", None)
    monkeypatch.setattr("receiver.filling.window_learning.nonlinear_period", None)
    truth = np.full((2600, 4), 0.3)
    for t in range(1, 2600):
        truth[t, 0] = 3.9 * truth[t - 1, 0] * (1 - truth[t - 1, 0])  # the logistic map
    heard = np.where(np.arange(2600)[:, None] % 10 == 5, NAN, truth)
    filler = fit_window_filler(heard[:2400], 0, True, with_learned)
    values, _, cells = later_fills(filler, heard, 2400)
    assert (filler.has_learned, filler.search_in[0]) == (1, 1)
    assert np.abs(values - truth)[cells[:, 0], 0].mean() < 0.01
