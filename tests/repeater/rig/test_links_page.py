"""What docs/links.md shows must run."""

import re
import shlex

import pytest

from repeater import Scenario, simulate
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.link.settings import LinkSettings
from repeater.rig.expectations import Expectation
from repeater.rig.scenario import shipped_names
from tests.manual import blocks, text
from tests.repeater.link.test_ping_logs import LINUX, REPLY


@pytest.mark.parametrize("line", re.findall("^repeater .*", "".join(blocks("links", "sh")), re.M))
def test_a_command_succeeds(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replies = "".join(REPLY.format(n=n) for n in range(1, 10) if n != 4)
    (tmp_path / "ping.txt").write_text(LINUX + replies)
    assert execute([*shlex.split(line)[1:], "--no-record"], COMMANDS) == 0


@pytest.mark.parametrize("scenario", blocks("links", "toml"), ids=lambda toml: toml[:6])
def test_a_scenario_passes(scenario):
    assert simulate(Scenario.from_text(scenario)).passed


def test_the_python_runs(capsys):
    exec(*blocks("links", "python"), {})
    assert capsys.readouterr().out.count("True") == 2


def test_every_setting_expectation_and_shipped_scenario_is_listed():
    for name in (*LinkSettings.model_fields, *Expectation.model_fields, *shipped_names()):
        assert f"`{name}`" in text("links")
