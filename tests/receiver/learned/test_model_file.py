"""The model file: it reads back whole, and a bad one gets one clear line."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chaoslink.learned import learned_dt
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.model import FARTHEST
from receiver.estimators.learned.training.calibration import with_lock_limits
from repeater import InputError, Receiver
from tests.receiver.learned.bursts import gap_error, with_bursts
from tests.receiver.learned.made_up import DT, FORMAT_1, PERIOD, rossler


def altered(folder, **changes):
    arrays = {**np.load(FORMAT_1), **changes}
    np.savez_compressed(folder / "m.npz", **{k: v for k, v in arrays.items() if v is not None})
    return folder / "m.npz"


def refusal(path):
    with pytest.raises(InputError) as caught:
        Receiver(path)
    assert "\n" not in str(caught.value)
    assert path.name in str(caught.value)
    return str(caught.value)


def test_format_1_opens_predicts_and_is_saved_as_it_was(tmp_path):
    receiver, y = Receiver(FORMAT_1), rossler(4000)
    heard = with_bursts(y, PERIOD, 0)
    assert receiver.dt == learned_dt(FORMAT_1) == DT
    assert gap_error(receiver.feed(heard), y, heard) < 0.06
    receiver.model.save(tmp_path / "again.npz")
    np.testing.assert_equal(dict(np.load(tmp_path / "again.npz")), dict(np.load(FORMAT_1)))


def test_symptoms_are_stored_where_format_1_has_them():
    model = load_model(FORMAT_1)
    stored = with_lock_limits(model, rossler(2000)).calibration.symptoms
    assert np.flatnonzero(stored == FARTHEST).tolist() == [0, 2]
    assert 0 < stored[1] < 2 * model.calibration.symptoms[1]  # the linear predictor's fast error


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"learned_model_format": 2}, "has format 2, newer than 1; upgrade"),
        ({"learned_model_format": None}, "holds other data than a learned model"),
        ({"dt": -1.0}, "its dt is wrong"),
        ({"calibration.sigma": None}, "it lacks calibration.sigma"),
        ({"calibration.best": 3}, "calibration.best is out of range"),
        ({"calibration.innovation": np.ones(50)}, "it has 50 predictors"),
        ({"scales.deviation": 0.0}, "scales.deviation is out of range"),
        ({"predictor1.recipe.lags": 10**6}, "lags is out of range"),
        ({"predictor1.recipe.stride": 0}, "stride is out of range"),
        ({"predictor1.bias": np.nan}, "bias is out of range"),
        ({"predictor2.heights": np.ones(7)}, "analogues has the wrong shape"),
        ({"predictor1.bias": np.array("text")}, "is damaged"),
        ({"padding": np.zeros(10**6)}, "larger than any model"),
    ],
)
def test_a_file_with_a_wrong_array_is_refused(tmp_path, changes, cause):
    assert cause in refusal(altered(tmp_path, **changes))


def test_what_is_no_model_is_refused(tmp_path):
    path = tmp_path / "m.npz"
    assert "cannot read" in refusal(path)
    for content in (b"", b"0.1\n0.2\n", FORMAT_1.read_bytes()[:5000], pickle.dumps({})):
        path.write_bytes(content)
        assert "is damaged, or is no .npz file" in refusal(path)
    (folder := tmp_path / "folder.npz").mkdir()
    assert "not an ordinary file" in refusal(folder)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    assert "is damaged" in refusal(altered(tmp_path, dt=np.array(Marker())))
    assert not (tmp_path / "unpickled").exists()


def test_a_header_that_claims_terabytes_allocates_nothing(tmp_path):
    header, path = io.BytesIO(), altered(tmp_path)
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    assert "is damaged" in refusal(path)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(-3500, 3500), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(tmp_path_factory, place, flipped):
    content, path = bytearray(FORMAT_1.read_bytes()), tmp_path_factory.getbasetemp() / "byte.npz"
    content[place] ^= flipped
    path.write_bytes(content)
    try:
        receiver = Receiver(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        np.testing.assert_equal(receiver.model.arrays(), Receiver(FORMAT_1).model.arrays())
