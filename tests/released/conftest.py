import io
import shutil
import subprocess
import tarfile

import pytest

from tests.system.conftest import processes as processes
from tests.system.processes import ROOT

RELEASE = "4e25437"
PACKAGES = ("chaoslink", "sender", "receiver", "repeater")


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The environment in which `python -m repeater` is the released program."""
    command = ["git", "-C", ROOT, "archive", RELEASE, *PACKAGES]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"commit {RELEASE} is not at hand, as in an archive or a shallow clone")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder)}
