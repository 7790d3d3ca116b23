"""What a sweep's journal takes for the same program."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.reference import ROOT

PROGRAM = """
from repeater import load_scenario
from repeater.lab.runs.jobs import LabTrial
from repeater.lab.runs.journal import identify
print(identify(LabTrial(load_scenario(None, {}), range(2))))
"""


def key(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=folder, env=environment)


@pytest.mark.slow
def test_runs_are_not_taken_up_once_the_code_has_changed_under_the_same_version(tmp_path):
    for package in ("chaoslink", "sender", "receiver", "repeater"):
        shutil.copytree(ROOT / package, tmp_path / package)
    assert key(tmp_path) == key(ROOT)
    law = tmp_path / "receiver/laws/saturated.py"
    law.write_text(law.read_text("utf-8").replace("2 * beta", "3 * beta"), "utf-8")
    assert key(tmp_path) != key(ROOT)
