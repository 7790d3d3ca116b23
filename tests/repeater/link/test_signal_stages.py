import numpy as np
import pytest
from scipy import special, stats

from tests.repeater.link.streams import DT, carry, link, stream, wave


def through(y, **settings):
    return carry(link(**settings), stream(y)).y


def decibels(signal, noise):
    return 10 * np.log10(np.var(signal) / np.var(noise))


def test_attenuation_is_of_the_amplitude():
    y = wave(1000)
    assert np.array_equal(through(y, attenuation="0.5x"), y / 2)
    assert through(y, attenuation="20dB") == pytest.approx(y / 10)
    assert not through(y, attenuation="0x").any()


def test_a_ramp_of_attenuation_is_even_in_decibels_sample_by_sample():
    gain = through(np.ones(1000), attenuation="10~40dB")
    assert -20 * np.log10(gain) == pytest.approx(np.arange(1000) * 0.04)


def test_a_slow_swing_has_its_depth_and_period():
    gain = through(np.ones(4001), fade="0.3x", fade_period=20)
    assert gain[::1000] == pytest.approx([1, 0.3, 1, 0.3, 1])
    assert gain[500] == pytest.approx(0.3**0.5)


def test_a_change_of_period_does_not_make_the_gain_jump():
    gain = through(np.ones(9000), fade="20dB", fade_period="0=20,33=7,60~30")
    assert np.abs(np.diff(gain)).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("direct", [0, 0.8])
def test_fading_has_a_rayleigh_or_rice_envelope_of_unit_power(direct):
    gain = through(np.ones(400_000), rayleigh=0.5, line_of_sight=direct)
    spread = np.sqrt((1 - direct) / 2)
    reference = stats.rice(np.sqrt(direct) / spread, scale=spread)
    assert np.mean(gain**2) == pytest.approx(1, abs=0.03)
    assert stats.kstest(gain[::20], reference.cdf).statistic < 0.02


@pytest.mark.slow
def test_rayleigh_fading_changes_as_fast_as_clarkes_model():
    power = through(np.ones(400_000), rayleigh=1) ** 2
    for lag in (10, 20, 38, 61):
        expected = special.j0(2 * np.pi * lag * DT) ** 2
        assert np.corrcoef(power[lag:], power[:-lag])[0, 1] == pytest.approx(expected, abs=0.06)


def test_noise_is_white_gaussian_and_added_after_attenuation():
    y = wave(100_000)
    noise = through(y, noise=0.1, attenuation="0.1x") - y / 10
    assert stats.kstest(noise, stats.norm(0, 0.1).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.013


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1, 1e9)])
@pytest.mark.parametrize("snr", [0, 30])
def test_snr_is_met_whatever_the_size_and_offset_of_the_signal(snr, scale, offset):
    y = wave(100_000) * scale + offset
    assert decibels(y, through(y, snr=snr) - y) == pytest.approx(snr, abs=0.1)


def test_snr_is_set_from_the_signal_that_enters():
    y = wave(100_000)
    noise = through(y, snr="30dB", attenuation="20dB") - y / 10
    assert decibels(y, noise) == pytest.approx(30, abs=0.1)


def test_a_faulty_sample_spoils_neither_the_noise_nor_the_quantizer():
    y = wave(100_000)
    y[[0, 500]] = np.nan, np.inf
    out = through(y, snr="30dB", bits=16)
    assert np.isnan(out[0])
    assert decibels(y[501:], out[501:] - y[501:]) == pytest.approx(30, abs=0.1)


def test_the_noise_on_a_sample_does_not_depend_on_what_is_lost():
    out = carry(link(snr="20dB", loss="50%"), stream(wave(5000)))
    assert np.array_equal(out.y, through(wave(5000), snr="20dB")[out.numbers()])


def test_the_offset_comes_before_clipping_which_is_counted():
    clipping = link(offset=1, clip=2)
    assert carry(clipping, stream([-4, -1, 0.5, 3])).y.tolist() == [-2, 0, 1.5, 2]
    assert clipping.status()["clip.samples"] == 2


@pytest.mark.parametrize("bits", [1, 4, 10])
@pytest.mark.parametrize("clip", [8, "off"])
def test_quantization_gives_its_levels_and_six_decibels_a_bit(bits, clip):
    y = np.random.default_rng(1).uniform(-8, 8, 100_000)
    out = through(y, bits=bits, clip=clip)
    assert len(np.unique(out[100:])) == 2**bits
    assert decibels(y, out - y) == pytest.approx(6.0206 * bits, abs=0.1)


def test_inversion_comes_before_the_offset_and_may_last_for_a_span():
    y = wave(1000)
    assert np.array_equal(through(y, invert=True, offset=2), 2 - y)
    assert np.array_equal(through(y, invert="2:5"), np.r_[y[:200], -y[200:500], y[500:]])


def test_spikes_hit_their_share_of_single_samples_both_ways_at_their_size():
    y = wave(200_000)
    added = (through(y, spikes="1%", spike_size=5) - y)[20_000:]
    hits = added[added != 0]
    assert stats.binomtest(len(hits), len(added), 0.01).pvalue > 1e-3
    assert stats.binomtest(int((hits > 0).sum()), len(hits)).pvalue > 1e-3
    assert np.abs(hits) == pytest.approx(5 * y.std(), rel=0.01)


def test_zeros_replace_whole_frames_whatever_the_converter_did():
    frames = through(wave(200_000), zeros="2%", offset=3, bits=8).reshape(-1, 10)
    blank = (frames == 0).all(axis=1)
    assert frames[~blank].all()
    assert stats.binomtest(int(blank.sum()), len(frames), 0.02).pvalue > 1e-3


@pytest.mark.parametrize("level", [{"noise": 0.495}, {"snr": "20dB"}])
def test_correlated_noise_keeps_its_level_and_decays_in_its_time(level):
    y = wave(400_000)
    noise = through(y, noise_time=0.2, **level) - y
    assert decibels(y, noise) == pytest.approx(20, abs=0.2)
    for lag in (1, 20, 60):
        correlation = np.corrcoef(noise[lag:], noise[:-lag])[0, 1]
        assert correlation == pytest.approx(np.exp(-lag * DT / 0.2), abs=0.025)
