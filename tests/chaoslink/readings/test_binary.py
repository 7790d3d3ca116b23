"""MAT and RF64 files, written by SciPy, by MATLAB itself, or byte by byte."""

import struct
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pytest
import scipy.io

from chaoslink.errors import InputError
from chaoslink.readings.formats.matfile import variables
from repeater import read_recording

T = 0.002 * np.arange(20_000)
Y, Z = np.sin(70 * T), np.cos(110 * T)
WAYS = [{}, {"do_compression": True}, {"format": "4"}, {"oned_as": "column"}]


def saved(tmp_path, content, **way):
    scipy.io.savemat(tmp_path / "a.mat", content, **way)
    return tmp_path / "a.mat"


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("content", "column", "dt"),
    [
        ({"y": Y}, None, None),
        ({"note": "a test", "z": Z, "y": Y, "t": T}, "y", 0.002),
        ({"y": Y, "z": Z, "time_ms": 1e3 * T}, None, 0.002),
        ({"long": np.tile(Z, 2), "y": Y, "Fs": 500}, "y", 0.002),
        ({"gains": [1, 2, 3], "A": Y, "Tinterval": 0.002}, None, 0.002),
        ({"data": np.column_stack([T, Y, Z])}, "data", 0.002),
        ({"data": np.array([T, Z, Y])}, 3, 0.002),
        ({"tout": T, "data": np.column_stack([Z, Y])}, "data(:,2)", 0.002),
        ({"T": Y, "p": Z}, "T", None),
    ],
)
def test_a_variable_is_read_with_its_time(tmp_path, content, column, dt, way):
    recording = read_recording(saved(tmp_path, content, **way), column)
    np.testing.assert_array_equal(recording.samples, Y)
    assert recording.dt == dt


@pytest.mark.parametrize("column", ["run.probe.y", "y", "probe"])
def test_a_struct_is_searched(tmp_path, column):
    content = {"run": {"rate": 25, "sr": 500, "z": Z, "probe": {"y": (1e3 * Y).astype("i2")}}}
    recording = read_recording(saved(tmp_path, content, do_compression=True), column)
    np.testing.assert_array_equal(recording.samples, np.trunc(1e3 * Y))
    assert (recording.dt, recording.notices) == (0.002, ("the interval was taken from run.sr",))


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ({"y": Y, "z": Z}, "x", "give --column y or z"),
        ({"y": Y + 1j, "a": 3}, None, "no vector or matrix of real numbers"),
        ({"m": np.array([Y, Z])}, "m.3", "m has no column 3"),
    ],
)
def test_a_mat_file_without_the_signal_gets_its_cause(tmp_path, content, column, message):
    with pytest.raises(InputError, match=message):
        read_recording(saved(tmp_path, content), column)


def test_version_7_3_gets_its_remedy(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    with pytest.raises(InputError, match="-v7"):
        read_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("way", WAYS[:3])
def test_a_damaged_mat_file_is_read_or_refused(tmp_path, way):
    path = saved(tmp_path, {"y": Y[:3], "t": T[:3]}, **way)
    whole = path.read_bytes()
    path.write_bytes(whole[:-5])
    with pytest.raises(InputError, match="incomplete"):
        read_recording(path)
    for place in range(0 if "format" in way else 128, len(whole)):
        path.write_bytes(whole[:place] + b"\x08" + whole[place + 1 :])
        with suppress(InputError):
            assert len(read_recording(path).samples) > 1


def test_matlabs_own_files_read_as_scipy_reads_them():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [p for kind in ("double", "matrix", "multi") for p in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    for path in paths:
        expected = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
        with path.open("rb") as file, TemporaryFile() as scratch:
            found = {v.name: v.read(0, np.prod(v.shape)) for v in variables(file, scratch)}
        np.testing.assert_equal(found, {k: v.ravel("F") for k, v in expected.items()})


@pytest.mark.parametrize("magic", [b"RF64", b"BW64"])
def test_rf64_ends_where_its_ds64_chunk_says(tmp_path, magic):
    data = (Y * 2**14).astype("<i2")
    (tmp_path / "a.wav").write_bytes(
        struct.pack("<4si4s", magic, -1, b"WAVE")
        + struct.pack("<4sIQQQI", b"ds64", 28, data.nbytes + 96, data.nbytes, len(data), 0)
        + struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 500, 1000, 2, 16)
        + struct.pack("<4si", b"data", -1)
        + data.tobytes()
        + struct.pack("<4sI16s", b"LIST", 16, b"INFO and a title")
    )
    np.testing.assert_array_equal(read_recording(tmp_path / "a.wav").samples, data / 2**15)


def test_a_compressed_variable_with_a_wrong_or_missing_checksum_is_refused(tmp_path):
    whole = saved(tmp_path, {"y": Y}, do_compression=True).read_bytes()
    (size,) = struct.unpack_from("<I", whole, 132)
    for damaged in (
        whole[:-1] + bytes([whole[-1] ^ 1]),
        whole[:132] + struct.pack("<I", size - 4) + whole[136:-4],
    ):
        (tmp_path / "a.mat").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or incomplete"):
            read_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("rows", [20, 6000])
def test_octaves_text_never_turns_a_second_variable_into_a_sample(tmp_path, rows):
    first = f"# name: x\n# type: matrix\n# rows: {rows}\n# columns: 1\n"
    first += "".join(f" {y}\n" for y in Y[:rows])
    (path := tmp_path / "a.mat").write_text(first)
    np.testing.assert_array_equal(read_recording(path).samples, Y[:rows])
    path.write_text(f"{first}\n\n# name: fs\n# type: scalar\n1000\n")
    with pytest.raises(InputError, match="-v7"):
        read_recording(path)


@pytest.mark.parametrize(
    ("magic", "order", "bits", "cause"),
    [(b"RIFX", ">", 16, "big-endian"), (b"RIFF", "<", 64, "its samples have 64 bits")],
)
def test_a_wav_file_that_is_not_read_gets_its_true_cause(tmp_path, magic, order, bits, cause):
    (tmp_path / "a.wav").write_bytes(
        struct.pack(f"{order}4sI4s", magic, 116, b"WAVE")
        + struct.pack(f"{order}4sIHHIIHH", b"fmt ", 16, 1, 1, 500, 500 * bits // 8, bits // 8, bits)
        + struct.pack(f"{order}4sI80x", b"data", 80)
    )
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "a.wav")
