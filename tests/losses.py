"""Patterns of loss, and what interpolation makes of them."""

from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline

from repeater import read_recording
from tests.needs import SHARED_DATA

INTERPOLATORS = (lambda x, y: make_interp_spline(x, y, k=1), PchipInterpolator, CubicSpline)


TABLE_CHANNELS = {
    "transformer.csv": range(2, 9),
    "office.txt": ("Temperature", "Humidity", "Light", "CO2"),
    "buoy.txt": ("WDIR", "WSPD", "PRES", "ATMP", "WTMP"),
    "station.txt": (
        "Pressure_L", "Asp_temp_L", "Humidity_L", "WindSpeed_S_L", "SWUpper",
        "TemperatureRadSensor",
    ),
    "gait.csv": range(2, 11),
    "eeg.csv": range(1, 9),
    "shinriki.txt": range(1, 4),
}  # fmt: skip


def measured_table(name):
    return np.column_stack(
        [read_recording(SHARED_DATA / "tables" / name, c).samples for c in TABLE_CHANNELS[name]]
    )


def in_bursts(count, mean, rng, share=0.3):
    """Which samples are lost: bursts of geometric length, at most four times their mean. The first
    and the last sample always arrive."""
    cycles = ceil(count / mean) + 16  # more than fit
    pauses = rng.geometric(min(share / (1 - share) / mean, 1), cycles)
    bursts = np.minimum(rng.geometric(1 / mean, cycles), ceil(4 * mean))
    lost = np.tile([False, True], cycles).repeat(np.column_stack((pauses, bursts)).ravel())[:count]
    lost[-1] = False
    return lost


def interpolated_by(interpolator, heard):
    known = np.flatnonzero(~np.isnan(heard))
    return interpolator(known, heard[known])(np.arange(len(heard)).clip(known[0], known[-1]))


def interpolation_error(truth, lost):
    """The mean error of the best of straight lines, PCHIP and a cubic spline in those gaps."""
    heard = np.where(lost, np.nan, truth).reshape(len(truth), -1)
    tables = ([interpolated_by(each, channel) for channel in heard.T] for each in INTERPOLATORS)
    errors = (np.abs(np.transpose(table).reshape(truth.shape) - truth) for table in tables)
    return min(np.nanmean(error[lost]) for error in errors)
