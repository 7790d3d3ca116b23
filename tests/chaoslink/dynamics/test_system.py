import math
from pathlib import Path

import pytest

from chaoslink.dynamics.system import catalogue_names, load_system
from chaoslink.errors import InputError

FORMAT_1 = Path(__file__).with_name("format-1.toml")
TEXT = FORMAT_1.read_text("utf-8")


def test_a_file_of_format_1_opens_whole():
    system = load_system(FORMAT_1)
    assert (system.states, system.start) == (("I", "E", "gamma"), (1, 1, 0))
    assert system.parameters == {"lambda": 0.2, "beta": 0.2, "S": 10, "offset": -1.5}
    assert (system.dt, system.time_unit, system.file.name) == (1e-5, 0.001, "Every key")


def test_a_file_with_a_drive_an_angle_and_definitions_opens_whole():
    system = load_system(FORMAT_1.with_stem("format-1-driven"))
    assert (system.angles, len(system.equations.phases)) == (("theta",), 1)
    assert (system.parameters, system.dt) == ({"k": 0.1, "f": 0.3}, 0.02)
    assert (system.start[0], system.turn) == pytest.approx((math.pi / 4, 360))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \n\n"])
def test_a_resaved_file_reads_the_same(tmp_path, encoding, line_end):
    (path := tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    resaved, original = load_system(path), load_system(FORMAT_1)
    assert (resaved.equations, resaved.file) == (original.equations, original.file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time_unit", "timeunit", "time_unit"),
        ("{ I = 0.5 }", "{ J = 0.5 }", "coupling.J is not a state"),
        ("{ I = 0.5 }", "{ I = 0 }", "coupling is zero"),
        ("2*I + offset", "offset", "must depend on a state"),
        ("lambda*E", "lamda*E", "lambda"),
        ("beta = 0.2", "E = 0.2", "both a state and a parameter"),
        ("S = 10", "S = nan", "S"),
        ("dt = 1e-5", "dt = -1", "dt"),
        ('"-E - gamma"', "“-E - gamma”", "straight quotes"),
        ("format = 1", "format = 2", "format"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(tmp_path, old, new, message):
    (path := tmp_path / "mine.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message) as refusal:
        load_system(path)
    assert "\n" not in str(refusal.value)


def test_a_mistyped_name_gets_the_nearest_one():
    with pytest.raises(InputError, match="rossler"):
        load_system("rosler")


def test_the_catalogue_has_ten_systems_with_their_sources():
    assert len(catalogue_names()) >= 10
    assert all(load_system(name).file.source for name in catalogue_names())
