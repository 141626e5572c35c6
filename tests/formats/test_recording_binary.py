"""Recordings in .npy, .mat, ABF and EDF files."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from femphase.formats.recordings import sheet
from femphase.formats.recordings.reader import read_recording
from femphase.runtime.errors import InputError

T = np.arange(2000) / 50
X = np.sin(2 * np.pi * T)


def read(name, **options):
    return read_recording(Path(name), **options)


@pytest.mark.parametrize(
    "array, dt",
    [
        (np.c_[T, X], None),
        (np.array([T, X]), None),
        (np.rec.fromarrays([X, T], names="x,t"), None),
        (X, 0.02),
    ],
)
def test_npy(array, dt):
    np.save("a.npy", array)
    found = read("a.npy", dt=dt)
    assert found.dt == 0.02 and np.array_equal(found.trials, [X[:, None]])


def test_npy_trials():
    np.save("a.npy", trials := np.c_[X, -X].reshape(4, 500, 2))
    assert np.array_equal(read("a.npy", dt=1).trials, trials)


@pytest.mark.parametrize(
    "array, message",
    [(np.array([{}] * 5), "cannot be read"), (X + 1j, "complex"), (np.empty((0, 2)), "shape")],
)
def test_npy_refusals(array, message):
    np.save("a.npy", array)
    with pytest.raises(InputError, match=message):
        read("a.npy", dt=1)


@pytest.mark.parametrize(
    "variables",
    [
        {"time": T, "x": X, "note": "a cell"},
        {"x": X, "Fs": 50, "peaks": [1, 2, 3]},
        {"data": {"x": X, "dt": 0.02}},
        {"data": np.c_[T, X]},
    ],
)
def test_mat(variables):
    savemat("a.mat", variables, do_compression=True)
    found = read("a.mat")
    assert found.dt == 0.02 and np.array_equal(found.trials, [X[:, None]])


def test_mat_of_version_7_3():
    Path("a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500))
    with pytest.raises(InputError, match="7.3.*-v7"):
        read("a.mat")


def test_abf():
    from pyabf.abfWriter import writeABF1

    writeABF1(X.reshape(2, 1000), "a.abf", 1e6 / 30)
    found = read("a.abf")
    assert (found.dt, found.time_unit) == (pytest.approx(30e-6, rel=1e-7), "s")
    assert np.array(found.trials) == pytest.approx(X.reshape(2, 1000, 1), abs=1e-3)


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf(kind, monkeypatch):
    import edfio

    signal = getattr(edfio, f"{kind}Signal")
    getattr(edfio, kind)([signal(X[::5], 10, label="Resp"), signal(X, 50, label="ECG")]).write("a.edf")
    found = read("a.edf")
    assert (found.names, found.dt) == (["ECG"], 0.02) and "Resp" in found.remarks[0]
    assert found.trials[0][:, 0] == pytest.approx(X, abs=1e-4)
    with pytest.raises(InputError, match="10 Hz"):
        read("a.edf", columns=["ECG", "Resp"])
    monkeypatch.setattr(sheet, "RECORDING_SAMPLES", 1000)
    assert read("a.edf", columns=["1"]).dt == 0.1
    with pytest.raises(InputError, match="limit"):
        read("a.edf")


@pytest.mark.parametrize("start", [b"ABF2\0", b"\xffBIOSEMI", b"\x93NUMPY", b"MATLAB 5.0\0"])
def test_damaged_files(start):
    Path("a").write_bytes(start + b"\1" * 300)
    with pytest.raises(InputError, match="cannot be read as"):
        read("a")


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "edfio", None)
    Path("a.bdf").write_bytes(b"\xffBIOSEMI")
    with pytest.raises(InputError, match=r"pip install '.\[recordings\]'"):
        read("a.bdf")
