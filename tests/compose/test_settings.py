"""What a user can change without editing docker-compose.yml."""

import json
import shutil

import numpy as np
import pytest

from receiver.settings import ReceiverSettings
from repeater.cli.options import variable
from repeater.link.settings import LinkSettings
from repeater.relay.settings import RelaySettings
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings
from tests.compose.stack import Stack
from tests.sample_frames import rossler
from tests.system.processes import ROOT

pytestmark = pytest.mark.timeout(1800)  # the first test builds the image


@pytest.mark.parametrize(
    "group", [SenderSettings, OscillatorSettings, LinkSettings, ReceiverSettings, RelaySettings]
)
def test_every_setting_of_the_chain_is_handed_on(group):
    handed_on = {
        line.partition("=")[0] for line in (ROOT / "deploy/settings.env").read_text().split()
    }
    assert {variable(name) for name in group.model_fields} <= handed_on


def test_a_users_own_system_compiles_under_a_read_only_root(built, tmp_path):
    with Stack(tmp_path, system="/files/rossler-5.7.toml", **built) as stack:
        simulate = ("simulate", "--duration", "500", "--json", "--out", "/tmp/run.db")
        summary = json.loads(stack.compose("run", "--rm", "-T", "receiver", *simulate))
    assert summary["nodes"][-1]["locked"]
    assert summary["nodes"][-1]["error"] < 1e-5


def test_a_learned_model_runs_under_a_read_only_root(built, tmp_path):
    shutil.copy(ROOT / "tests/receiver/learned/format-1.npz", tmp_path / "x.npz")
    np.savetxt(tmp_path / "x.txt", rossler()[::30])
    for path in (tmp_path, tmp_path / "x.npz", tmp_path / "x.txt"):
        path.chmod(0o755)
    with Stack(tmp_path, system="/own/x.npz", recording="/own/x.txt", loss="10%", **built) as stack:
        run = ("run", "--rm", "-T", "--volume", f"{tmp_path}:/own:ro", "receiver")
        summary = json.loads(stack.compose(*run, "simulate", "--json", "--out", "/tmp/run.db"))
    assert summary["nodes"][-1]["gamma"] is None
    assert summary["nodes"][-1]["error"] < 0.05
