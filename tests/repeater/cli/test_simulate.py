import json
import os
import signal

import pytest

from repeater import read_record
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.rig.interruption import Interruption


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (execute(arguments, COMMANDS), *capsys.readouterr())


def test_the_summary_names_the_record_and_its_plot(command, tmp_path):
    status, out, _ = command("simulate", "--hops", "2", "--duration", "200")
    (plot,) = tmp_path.glob("runs/*.png")
    assert status == 0
    assert out.index("relay-1") < out.index("receiver") < out.index(plot.name)
    assert plot.with_suffix(".db").exists()


def test_a_failed_expectation_exits_with_1_and_still_gives_its_json(command, tmp_path):
    (tmp_path / "mine.toml").write_text("snr = '20dB'\n[[expect]]\nerror = 1e-6")
    status, out, err = command("simulate", "mine.toml", "--json", "--no-record")
    assert (status, json.loads(out)["passed"]) == (1, False)
    assert err.startswith("error: an expectation failed: receiver: error is")
    assert command("simulate", "mine.toml", "--set", "link-1.snr=off", "--no-record")[0] == 0
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("name", ["run", "simulate"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--attenuation", "6"], "6dB or 0.5x"),
        (["--loss", "130%"], "between 0% and 100%"),
        (["--system", "rosler"], "did you mean rossler?"),
        (["--system", "rosler", "--duration", "5"], "did you mean rossler?"),
        (["--set", "link-1.loss"], "link-2.loss=30%"),
        (["--hops", "two"], "hops is two"),
        (["fading"], "did you mean fading-radio?"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, tmp_path, name, arguments, cause):
    status, out, err = command(name, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not list(tmp_path.iterdir())


def test_run_refuses_more_processes_than_a_machine_should_bear(command):
    status, _, err = command("run", "--hops", "50")
    assert (status, "102 processes" in err) == (2, True)


def test_the_first_ctrl_c_asks_and_the_second_insists():
    with Interruption() as interruption:
        assert interruption.go_on()
        os.kill(os.getpid(), signal.SIGINT)
        assert not interruption.go_on()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    "flags", [("--invert",), ("--invert", "--seed", "0"), ("--invert", "on"), ("--invert=0:",)]
)
def test_a_links_switch_may_stand_alone(tmp_path, flags):
    out = tmp_path / "run.db"
    assert execute(["simulate", "--duration", "1", "--out", str(out), *flags], COMMANDS) == 0
    with read_record(out) as record:
        samples = record.samples()
    assert samples["received"].tolist() == (-samples["true"]).tolist()


@pytest.mark.parametrize(
    ("flags", "late"),
    [
        ("--outage 120:130", "link-1.outage"),
        ("--hops 2 --set link-2.loss=20=5%,100=50%", "link-2.loss"),
        ("--outage 80:130", None),
        ("--loss 300~10%", None),
    ],
)
def test_a_change_that_the_run_ends_before_gets_a_warning(command, flags, late):
    status, _, err = command("simulate", "--duration", "100", "--no-record", *flags.split())
    assert status == 0
    assert err.startswith(f"warning: {late} changes at stream time 1") if late else err == ""
