import csv
import json
import statistics

import numpy as np
import pytest
from PIL import Image

from chaoslink.errors import ModelWarning
from repeater import InputError, simulate, sweep
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.lab.runs import jobs, workers
from repeater.lab.runs.journal import Journal
from repeater.lab.sweep.axes import SweepAxis, as_number

SHORT = {"duration": 100, "workers": 1}


def command(capsys, *arguments):
    status = execute(
        ["sweep", "--duration", "100", "--workers", "1", *map(str, arguments)], COMMANDS
    )
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0%:90%:4", ("0%", "30%", "60%", "90%")),
        ("0:100ms:3", ("0ms", "50ms", "100ms")),
        ("-0.3:0.1:5", ("-0.3", "-0.2", "-0.1", "0", "0.1")),
        ("40dB:0dB:3", ("40dB", "20dB", "0dB")),
        ("0.01:1:3:log", ("0.01", "0.1", "1")),
        ("6dB, 0.5x,off", ("6dB", "0.5x", "off")),
        ("100:120,100:150", ("100:120", "100:150")),
        ("0=0%,50=90%;0%", ("0=0%,50=90%", "0%")),
    ],
)
def test_values_are_read_as_people_write_them(text, values):
    assert SweepAxis.parse("setting", text).values == values


def test_quantities_are_reported_in_shares_seconds_and_decibels():
    texts = ("30%", "100ms", "20dB", "0.1x", "3", "off", "kalman")
    assert [as_number(text) for text in texts] == [0.3, 0.1, 20, 20, 3, "off", "kalman"]


@pytest.mark.slow
def test_every_point_sums_up_the_runs_that_simulate_gives(capsys):
    status, out, _ = command(
        capsys,
        "--vary",
        "loss=0%:96%:2",
        "--vary",
        "snr=10dB,off",
        "--seeds",
        4,
        "--seed",
        7,
        "--json",
    )
    points = json.loads(out)["points"]
    assert status == 0
    assert [(p["loss"], p["snr"]) for p in points] == [
        (0, 10),
        (0, "off"),
        (0.96, 10),
        (0.96, "off"),
    ]
    for point in points:
        alone = [simulate(duration=100, seed=s, **point["settings"]).nodes[0] for s in range(7, 11)]
        assert point["runs"] == 4
        assert point["locked"] == statistics.mean(node["locked"] for node in alone)
        assert point["error"] == pytest.approx(statistics.median(node["error"] for node in alone))
        assert point["locked_low"] <= point["locked"] <= point["locked_high"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sender",
    [{"drift": "c:50~2%", "process_noise": "1%", "mismatch": "a=1%"}, {"clock_skew": "1%"}],
)
def test_an_imperfect_sender_is_the_same_at_every_point(sender):
    found = sweep(vary="snr=20dB,30dB", seeds=1, **sender, **SHORT)
    alone = [simulate(duration=100, snr=snr, **sender).nodes[0]["error"] for snr in (20, 30)]
    assert found["error"].tolist() == alone


@pytest.mark.slow
def test_a_sweep_with_nothing_varied_is_one_point(capsys, tmp_path):
    status, out, _ = command(capsys, "--seeds", 3, "--out", tmp_path / "one.svg")
    assert status == 0
    assert "100% (43.9 to 100)" in out
    drawn = (tmp_path / "one.svg").read_text()
    assert "<svg" in drawn and "rossler, duration " in drawn


def test_python_gets_arrays_in_the_shape_of_the_sweep():
    found = sweep(vary={"snr": np.array([10, 30, 50]), "hops": range(1, 3)}, seeds=2, **SHORT)
    assert found["snr"].tolist() == [[10, 10], [30, 30], [50, 50]]
    assert found.runs["error"].shape == (3, 2, 2)
    assert found["error"][0, 0] > found["error"][1, 0] > found["error"][2, 0]


def test_the_figures_of_a_relay_can_be_asked_for():
    settings = {"hops": 2, "snr": "20dB", "duration": 100}
    found = sweep(vary="link-2.loss=50%", node="relay-1", seeds=1, **settings)
    assert found["error"][0] == simulate(**settings).nodes[0]["error"]


@pytest.mark.parametrize("plain", [False, True])
def test_the_size_of_a_job_changes_no_digit(monkeypatch, plain):
    whole = sweep(seeds=40 if plain else 6, plain=plain, **SHORT)
    monkeypatch.setattr(jobs, "_MOST_SEEDS", 5)
    assert (
        sweep(seeds=40 if plain else 6, plain=plain, **SHORT).runs.tobytes() == whole.runs.tobytes()
    )


def test_bisection_finds_where_synchrony_becomes_unstable():
    """With β = 0 the law is off, and the master stability function crosses zero at 0.24."""
    found = sweep(bisect={"gamma0": (0, 2)}, beta=0, plain=True, duration=1000, seeds=16, workers=1)
    (edge,) = found.breaking
    assert edge["holds"] - edge["breaks"] == 2 / 2**7
    assert edge["value"] == pytest.approx(0.24, abs=0.03)
    assert (np.diff(found["gamma0"]) > 0).all()


@pytest.mark.slow
def test_bisection_of_a_whole_number_ends_at_neighbours(capsys, tmp_path):
    arguments = ("--bisect", "bits=1:12", "--clip", 40, "--vary", "loss=0%,100%", "--seeds", 3)
    _, out, _ = command(capsys, *arguments, "--out", tmp_path)
    found, never = json.loads((tmp_path / "sweep.json").read_text())["breaking"]
    assert found["holds"] == found["breaks"] + 1
    assert (never["loss"], never["holds"], never["value"]) == (1, None, None)
    assert "loss 100%: lock breaks at both ends of bits" in out


@pytest.mark.parametrize("vary", [["snr=0:30:4", "loss=0%:99%:4"], ["snr=off,10dB", "hops=1,2"]])
def test_a_folder_gets_the_points_the_runs_and_a_figure(tmp_path, vary):
    found = sweep(vary=vary, seeds=2, **SHORT)
    found.save(tmp_path / "new")
    with (tmp_path / "new/points.csv").open(newline="") as file:
        assert [float(row["error"]) for row in csv.DictReader(file)] == list(found["error"].flat)
    with (tmp_path / "new/runs.csv").open(newline="") as file:
        assert [float(row["error"]) for row in csv.DictReader(file)] == list(
            found.runs["error"].flat
        )
    assert (
        len(json.loads((tmp_path / "new/sweep.json").read_text())["points"]) == found["runs"].size
    )
    assert Image.open(tmp_path / "new/sweep.png").format == "PNG"


@pytest.mark.slow
def test_a_value_stays_text_in_a_spreadsheet_and_a_figure(tmp_path):
    sweep(vary={"receiver.name": ["=1+1", r"$\oops$"]}, seeds=1, **SHORT).save(tmp_path)
    assert (tmp_path / "points.csv").read_text().splitlines()[1].startswith("'=1+1,")


@pytest.mark.parametrize("plain", ["--plain", "--no-plain"])
def test_a_sender_that_escapes_costs_only_its_own_runs(capsys, plain):
    status, out, err = command(
        capsys, plain, "--vary", "mismatch.a=0%,900%", "--seeds", 2, "--json"
    )
    sound, escaped = json.loads(out)["points"]
    assert (status, sound["escaped"]) == (0, 0)
    assert (escaped["escaped"], escaped["locked"], escaped["error"]) == (2, 0, None)
    assert "ran off to infinity" in err


def test_a_warning_about_the_model_is_given_once():
    with pytest.warns(ModelWarning, match="not chaotic") as caught:
        sweep(vary="loss=0%,10%", parameters="c=2.5", seeds=2, **SHORT)
    assert len(caught) == 1


class Interrupter:
    """Counts the jobs that are done, and stands in for Ctrl-C after some."""

    def __init__(self, monkeypatch, after):
        self.after, self.done = after, 0
        monkeypatch.setattr(workers, "perform", self)

    def __call__(self, job):
        if self.done == self.after:
            raise KeyboardInterrupt
        self.done += 1
        return jobs.perform(job)


def interrupt(monkeypatch, after, **settings):
    Interrupter(monkeypatch, after)
    with pytest.raises(KeyboardInterrupt):
        sweep(resume=False, **settings)
    return Interrupter(monkeypatch, after=None)


@pytest.mark.parametrize(
    "what", [{"vary": "loss=0%:80%:5"}, {"bisect": "loss=0%:100%", "halvings": 3}]
)
def test_an_interrupted_sweep_does_only_what_is_left(monkeypatch, what):
    settings = {"seeds": 2, "snr": 31, **what, **SHORT}
    whole = sweep(resume=False, **settings)
    counter = interrupt(monkeypatch, 3, **settings)
    assert sweep(**settings).runs.tobytes() == whole.runs.tobytes()
    assert counter.done == 2
    sweep(**settings)
    assert counter.done == 2 + 5  # a finished sweep leaves nothing behind


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-9], lambda data: b".70".join(data.rsplit(b".", 1))],
    ids=["torn by a crash", "another number"],
)
def test_a_damaged_line_costs_only_its_own_job(monkeypatch, damage):
    settings = {"vary": "loss=0%:80%:5", "seeds": 2, "snr": 32, **SHORT}
    paths = []
    monkeypatch.setattr(Journal, "add", _noting_paths(Journal.add, paths))
    counter = interrupt(monkeypatch, 3, **settings)
    paths[0].write_bytes(damage(paths[0].read_bytes()))
    sweep(**settings)
    assert counter.done == 3


def _noting_paths(add, paths):
    return lambda journal, *row: paths.append(journal._path) or add(journal, *row)


def test_runs_are_not_taken_up_once_an_input_file_has_changed(monkeypatch, tmp_path):
    (trace := tmp_path / "trace.txt").write_text("0\n1\n")
    settings = {"vary": "snr=10,20,30", "seeds": 1, "loss_trace": trace, **SHORT}
    counter = interrupt(monkeypatch, 2, **settings)
    trace.write_text("0\n0\n1\n")
    sweep(**settings)
    assert counter.done == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary loss", "write it as loss=0%:90%:10"),
        ("--vary los=1%,2%", "did you mean loss?"),
        ("--vary loss=0%:90%", "needs its number of values"),
        ("--vary loss=0%:130%:3", "between 0% and 100%"),
        ("--vary loss=0:1:0.1", "count is the number of values"),
        ("--vary loss=0:1:999999999", "from 1 to 10,000"),
        ("--vary loss=0:1:999 --vary snr=0:1:999", "at most 10,000 points"),
        ("--vary loss=", "has no values"),
        ("--vary delay=10ms:1s:3", "one unit"),
        ("--vary beta=0:1:3:log", "above 0"),
        ("--vary attenuation=1:6:3", "bare number"),
        ("--vary loss=1% --vary loss=2%", "twice"),
        ("--vary seed=1,2", "use seeds"),
        ("--vary parameters.q=1,2", "no parameter q"),
        ("--vary duration=forever", "give a stream time"),
        ("--bisect law=kalman", "give two ends"),
        ("--bisect loss=0:1 --vary loss=0,1", "not varied"),
        ("--node link-1", "choose from receiver"),
        ("--seeds 0", "seeds is 0"),
        ("--out table.xlsx", "end its name in"),
        ("--scheduler what://is:this", "tcp://HOST:PORT"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_run(capsys, monkeypatch, arguments, message):
    Interrupter(monkeypatch, after=0)
    status, out, err = command(capsys, *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        sweep(seeds=1, **SHORT).save(tmp_path / "file/points.csv")
