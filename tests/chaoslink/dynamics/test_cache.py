"""The cache of compiled kernels, from real processes."""

import os
import subprocess
import sys

import pytest

from tests.reference import ROOT

PROGRAM = """
from sender.oscillator import Oscillator, OscillatorSettings
print(Oscillator(OscillatorSettings()).read(100)[-1])
"""
NO_TEMPORARY_FOLDER = "import tempfile; tempfile.tempdir = '/dev/null/none'\n"


def start(cache, program=PROGRAM):
    return subprocess.Popen(
        [sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE, text=True,
        env=os.environ | {"REPEATER_CACHE": str(cache)},
    )  # fmt: skip


def result(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return float(output)


@pytest.mark.slow
def test_the_result_is_the_same_from_a_contested_damaged_or_absent_cache(tmp_path):
    together = [start(tmp_path) for _ in range(3)]
    results = [result(process) for process in together]

    compiled = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    results.append(result(start(tmp_path)))
    assert compiled
    assert compiled == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}

    for path in filter(os.path.isfile, tmp_path.rglob("*")):
        path.write_bytes(path.read_bytes()[:20])
    results.append(result(start(tmp_path)))
    results.append(result(start("/dev/null/none", NO_TEMPORARY_FOLDER + PROGRAM)))
    assert len(set(results)) == 1


@pytest.mark.slow
def test_a_constant_in_a_module_without_kernels_is_compiled_anew_when_it_changes(tmp_path):
    (tmp_path / "relayed.py").write_text("from constants import (\n    FACTOR,\n)\n")
    (tmp_path / "scaling.py").write_text(
        "from chaoslink.dynamics.compilation import kernel\nfrom relayed import FACTOR\n"
        "@kernel\ndef scaled(x): return FACTOR * x\n"
    )
    program = (
        f"import sys; sys.path.append({str(tmp_path)!r}); sys.dont_write_bytecode = True\n"
        "from chaoslink.dynamics.compilation import bind\nfrom scaling import scaled\n"
        "print(bind(scaled)(10.0))"
    )
    for factor in (2, 3):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert result(start(tmp_path / "cache", program)) == 10 * factor


@pytest.mark.slow
def test_a_read_only_cache_is_read_and_nothing_is_left_behind(tmp_path):
    """Whoever runs the tests may be root, so the probe for a writable folder is made to fail."""
    cache, temporary = tmp_path / "cache", tmp_path / "temporary"
    temporary.mkdir()
    first, before = result(start(cache)), sorted(cache.rglob("*"))
    program = (
        f"import os, sys, tempfile; tempfile.tempdir = {str(temporary)!r}\n"
        "def refuse(**_): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
        "import numba.core.compiler; numba.core.compiler.compile_extra = None\n"
        f"{PROGRAM}sys.stdout.flush(); os._exit(0)"  # as a node leaves
    )
    assert result(start(cache, program)) == first
    assert (sorted(cache.rglob("*")), list(temporary.iterdir())) == (before, [])
