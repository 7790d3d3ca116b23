"""Sweeps on the figures of the whole run."""

import csv
import json

import pytest
from matplotlib.figure import Figure
from PIL import Image

from repeater import InputError, simulate, sweep
from tests.repeater.lab.test_sweep import command

QUICK = {"duration": 300, "workers": 1, "snr": "40dB"}
RELEASED = {
    "points.csv": "loss,runs,locked,locked_low,locked_high,lock_time,lock_time_p10,lock_time_p90,"
    "error,error_p10,error_p90,gamma,escaped",
    "runs.csv": "loss,seed,locked,lock_time,error,gamma,restarts,escaped",
}


@pytest.fixture
def drawn(monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **keywords):
        figures.append(figure)
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


@pytest.mark.slow
def test_files_keep_their_columns_unless_others_are_chosen(tmp_path):
    found = sweep(vary="loss=0%,100%", seeds=2, **QUICK)
    found.save(tmp_path)
    for name, heading in RELEASED.items():
        assert (tmp_path / name).read_text().splitlines()[0] == heading
    assert ",".join(("loss", *found.runs.dtype.names)) == RELEASED["runs.csv"]

    found.save(tmp_path, columns="loss,seed,availability,availability_p10,longest_outage")
    with (tmp_path / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["loss", "seed", "availability", "longest_outage"]
    assert [float(row["availability"]) for row in rows] == list(
        found.whole_runs["availability"].flat
    )
    assert (rows[-1]["availability"], rows[-1]["longest_outage"]) == ("0.0", "inf")
    with pytest.raises(InputError, match="did you mean availability"):
        found.save(tmp_path, columns="availabilty")


def test_a_bisection_finds_where_an_expectation_breaks():
    found = sweep(bisect="loss=0%:100%", expect={"wire_error": 0.05}, seeds=1, halvings=5, **QUICK)
    (edge,) = found.breaking
    holds, breaks = (
        simulate(duration=300, snr="40dB", loss=edge[end]).nodes[0] for end in ("holds", "breaks")
    )
    assert holds["wire_error"] <= 0.05 < breaks["wire_error"] and breaks["locked"]
    assert edge["breaks"] - edge["holds"] == pytest.approx(1 / 32)


def test_the_share_that_meets_an_expectation_sees_an_outage_that_lock_does_not(capsys):
    flags = "--duration", 500, "--vary", "outage=off,100:300", "--seeds", 2, "--json"
    status, out, _ = command(capsys, *flags, "--expect", "availability=80%,gamma=0:5")
    points = json.loads(out)["points"]
    assert status == 0 and [(p["locked"], p["passed"]) for p in points] == [(1, 1), (1, 0)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--expect availability=90", "did you mean 90%"),
        ("--expect availabilty=90%", "did you mean availability"),
        ("--expect lost=5%", "cannot expect lost"),
        ("--expect availability", "name=value"),
        ("--panels passed", "add --expect"),
        ("--panels eror", "did you mean error"),
        ("--columns los --vary loss=0%,5%", "did you mean loss"),
        ("--size A4", "write it as 8.5cm"),
    ],
)
def test_a_bad_choice_is_refused_before_any_run(capsys, flags, cause):
    status, out, err = command(capsys, "--seeds", 1_000_000, *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


def test_a_map_shows_the_chosen_figure_at_the_chosen_size(tmp_path, drawn):
    found = sweep(vary=["loss=0%:99%:4", "delay=0ms:30ms:4"], seeds=1, **QUICK)
    found.save(tmp_path / "map.png", panels="availability", size="4x3in", dpi=100)
    assert Image.open(tmp_path / "map.png").size == (400, 300)
    (image,) = [image for axes in drawn[0].axes for image in axes.images]
    assert (image.get_array() == found["availability"].T).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "line"), [("loss=0%,20%", "-"), ("law=constant,gradient", "None")]
)
def test_numbers_are_joined_by_a_line_and_categories_are_not(tmp_path, drawn, vary, line):
    sweep(vary=vary, seeds=1, **QUICK).save(tmp_path / "curves.png")
    assert {each.get_linestyle() for axes in drawn[0].axes for each in axes.lines} == {line}
