import io
import shutil
import subprocess
import zipfile

import pytest

from tests.released.surface import PACKAGES
from tests.system.conftest import processes as processes
from tests.system.processes import ROOT

RELEASES = ("4e25437", "ca0814c")


@pytest.fixture(scope="session", params=RELEASES)
def released(request, tmp_path_factory):
    """The environment in which `python -m repeater` is a released program."""
    command = ["git", "-C", ROOT, "archive", "--format=zip", request.param, *PACKAGES]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"commit {request.param} is not at hand, as in an archive or a shallow clone")
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return {"PYTHONPATH": str(folder)}
