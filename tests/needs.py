"""What a test needs from the machine. A user's machine may lack it; CI may not."""

import os
import shutil
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def shared_file(name):
    """Measured data that belongs to other people and is never shipped."""
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"the reference data {name} is not beside this checkout")
    return SHARED_DATA / name
