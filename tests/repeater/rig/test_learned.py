"""Scenarios, sweeps and replays in which the relays and receivers have no equations."""

import shutil

import numpy as np
import pandas as pd
import pytest

from repeater import InputError, Receiver, Scenario, load_scenario, read_record, simulate, sweep
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.lab.runs.jobs import LabTrial
from repeater.lab.runs.journal import identify
from repeater.rig.replay import replay
from tests.reference import ROOT
from tests.sample_frames import rossler
from tests.system.conftest import processes as processes

MODEL = ROOT / "tests" / "receiver" / "learned" / "format-1.npz"  # of Rössler's x, at dt 0.3
LOSSY = {"recording": "x.txt", "loss": "20%", "frame": 3}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """The recording has no times, so its dt comes from the model."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.txt", rossler()[::30])
    shutil.copy(MODEL, "x.npz")


def test_a_relay_fills_the_gaps_in_a_recording_and_the_record_replays():
    outcome = simulate(system="x.npz", hops=2, out="run.db", **LOSSY, **{"link-2.loss": 0})
    assert [(node["gamma"], node["law"]) for node in outcome.nodes] == [(None, None)] * 2
    with read_record("run.db") as record:
        relay, receiver, again = record.samples("relay-1"), record.samples(), replay(record)
    arrived, sent = ~np.isnan(relay["received"]), rossler()[::30]
    np.testing.assert_array_equal(receiver["received"][arrived], sent[arrived])
    filled = receiver["received"][~arrived] - sent[~arrived]
    assert np.isfinite(filled).mean() > 0.9 and np.nanmean(np.abs(filled)) < 0.05 * sent.std()
    assert simulate(again).nodes == outcome.nodes


@pytest.mark.slow
def test_real_processes_give_what_the_simulation_does(processes):
    flags = [f"--{name}={value}" for name, value in LOSSY.items()]
    run = processes.run("run", *flags, "--system=x.npz", "--rate=max", "--json")
    (live,), (simulated,) = run.json()["nodes"], simulate(system="x.npz", **LOSSY).nodes
    assert (live["error"], live["sigma"]) == pytest.approx((simulated["error"], simulated["sigma"]))


@pytest.mark.slow
def test_a_scenario_saves_what_it_learns_beside_its_own_file(tmp_path):
    (folder := tmp_path / "job" / "learn").mkdir(parents=True)  # no system, despite its name
    (scenario := folder.with_name("job.toml")).write_text(
        'recording = "../x.txt"\ndt = 0.3\nsystem = "learn"\n'
        'start_from = "kept.npz"\nsave_model = "kept.npz"\n'
    )
    (first,) = simulate(scenario).nodes
    assert Receiver(folder.with_name("kept.npz")).dt == 0.3
    assert simulate(scenario).nodes[0]["lock_time"] < first["lock_time"] / 2


@pytest.mark.slow
def test_a_sweep_has_the_released_columns_and_no_gamma():
    swept = sweep(vary={"snr": "10dB,40dB"}, system="x.npz", seeds=2, workers=1, **LOSSY)
    assert swept["error"][0] > 3 * swept["error"][1]
    swept.save("out")
    assert pd.read_csv("out/points.csv")["gamma"].isna().all()
    columns = "snr,seed,locked,lock_time,error,gamma,restarts,escaped"
    assert ",".join(pd.read_csv("out/runs.csv")) == columns


@pytest.mark.parametrize("model", [{"system": "x.npz"}, {"system": "learn", "start_from": "x.npz"}])
def test_the_journal_knows_a_model_by_its_content(model):
    trial = LabTrial(load_scenario(None, LOSSY | model), range(2))
    before = identify(trial)
    shutil.copy(MODEL, "x.npz")
    assert identify(trial) == before
    np.savez("x.npz", **dict(np.load(MODEL)) | {"dt": 0.31})
    assert identify(trial) != before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system": "learn"}, "give the sender --recording"),
        ({"system": "x.npz", "duration": 10}, "give the sender --recording"),
        ({"system": "gone.npz", **LOSSY}, "cannot read the model file"),
        ({"system": "learn", "hops": 2, "save_model": "m.npz", **LOSSY}, "2 nodes would save"),
    ],
)
def test_what_cannot_work_is_refused_before_it_starts(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_text("").vary(settings).systems()
    with pytest.raises(InputError, match=message):
        simulate(**settings)


def test_a_sweep_saves_no_model():
    with pytest.raises(InputError, match="leave out save_model"):
        sweep(system="learn", save_model="m.npz", **LOSSY)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("stability --system x.npz", "no equations"),
        ("systems x.npz", "no equations"),
        ("fit x.txt", "use: repeater learn"),
        ("fit x.txt --system learn", "use: repeater learn"),
    ],
)
def test_a_command_that_needs_equations_says_so(capsys, command, message):
    assert execute(command.split(), COMMANDS) == 2
    assert message in capsys.readouterr().err
