"""A known table reads the same from a file and from a live source, and right."""

import pytest
from numpy.testing import assert_array_equal

from tests.chaoslink.readings.logs import write_log
from tests.chaoslink.readings.readers import live, recorded

SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 150))]


def check(folder, seed):
    log = write_log(seed)
    has_several = len({device for device, _ in log.samples}) > 1
    for (device, channel), samples in (
        list(log.samples.items())[seed % 2 :: 2] or log.samples.items()
    ):
        flags = {**log.flags, "field": channel, **({"series": device} if has_several else {})}
        recording = recorded(folder, log.lines, **flags)
        assert_array_equal(recording.samples, samples, f"file {log.made_of}")
        assert recording.dt == log.dt, f"dt {recording.dt} {log.made_of}"
        piped, sensor = live(log.lines, None, at_once=len(log.lines), **flags)
        assert_array_equal(piped, samples, f"piped {log.made_of}")
        assert sensor.dt == log.dt, f"piped dt {sensor.dt} {log.made_of}"
        if not {"blocks", "newest first"} & set(map(str, log.made_of)):  # as no sensor sends them
            assert_array_equal(
                live(log.lines, None, **flags)[0], samples, f"line by line {log.made_of}"
            )


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_forms_and_clock_faults_gives_each_channel_back(tmp_path, seed):
    check(tmp_path, seed)
