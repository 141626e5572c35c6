"""Files of named variables, whose signals may each have a rate."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from femphase.formats.recordings.reader import read_recording
from femphase.runtime.errors import InputError

T, SLOW_T = np.arange(2000) / 250, np.arange(200) / 25
ECG, RESP = np.sin(2 * np.pi * T / 0.8), np.sin(2 * np.pi * SLOW_T / 4)


def octave_text(variables):
    text = ""
    for name, value in variables.items():
        text += f"# name: {name}\n# type: "
        if isinstance(value, dict):
            text += f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{octave_text(value)}"
        elif np.ndim(value):
            rows = np.atleast_2d(value)
            text += f"matrix\n# rows: {len(rows)}\n# columns: {rows.shape[1]}\n"
            text += "".join(f" {' '.join(map(repr, row))}\n" for row in rows.tolist())
        else:
            text += f"scalar\n{value}\n"
        text += "\n\n"
    return text


@pytest.fixture(params=["mat", "npz", "octave"])
def read(request):
    def saved_and_read(variables, *columns, **options):
        if request.param == "mat":
            savemat("a.mat", variables)
        elif request.param == "octave":
            Path("a.mat").write_text("# Created by Octave 9.2.0\n" + octave_text(variables))
        else:
            with open("a.mat", "wb") as file:
                np.savez_compressed(file, **variables)
        return read_recording(Path("a.mat"), columns=columns, **options)

    return saved_and_read


@pytest.mark.parametrize(
    "clocks",
    [
        {"fs": 250.0, "fs_resp": 25.0},
        {"fs": 25, "FsECG": 250},
        {"ecg_dt_ms": 4, "respSamplingRate": 25},
        {"fsecg": 250, "fs_resp_khz": 0.025},
        {"t": T, "t_resp": SLOW_T},
        {"fs": 250, "resp_time": SLOW_T},
    ],
    ids=lambda clocks: "-".join(clocks),
)
def test_each_signal_has_its_own_rate(read, clocks):
    variables = {"resp": RESP, "ecg": ECG, **clocks}
    for columns, values, dt in (([], ECG, 0.004), (["resp"], RESP, 0.04)):
        found = read(variables, *columns)
        assert found.dt * (1e-3 if found.time_unit == "ms" else 1) == pytest.approx(dt)
        np.testing.assert_array_equal(found.trials, [values[:, None]])
    with pytest.raises(InputError, match="resp has another shape than ecg"):
        read(variables, "ecg", "resp")


@pytest.mark.parametrize(
    "clocks", [{"fs1": 250, "fs2": 25}, {"t1": T[:200], "t2": SLOW_T}], ids=["rates", "times"]
)
def test_two_rates_at_one_length(read, clocks):
    variables = {"x1": ECG[:200], "x2": RESP, **clocks}
    assert (read(variables).names, read(variables).dt) == (["x1"], 0.004)
    assert read(variables, "x2").dt == 0.04
    with pytest.raises(InputError, match="another sampling rate"):
        read(variables, "x1", "x2")


@pytest.mark.parametrize(
    "variables, column",
    [
        ({"ecg": ECG, "resp": RESP, "fs": 250}, "resp"),
        ({"ecg": ECG, "resp": RESP, "fs_ecg": 250}, "resp"),
        ({"ecg": ECG, "resp": RESP, "fs": 250, "resp_rate": 15}, "resp"),
        ({"ecg": ECG, "resp": RESP, "fs": 25, "hertz": 250}, "ecg"),
        ({"ecg": ECG, "fs_old": 1000, "fs_new": 250}, "ecg"),
    ],
)
def test_a_rate_in_doubt_is_asked_for(read, variables, column):
    with pytest.raises(InputError, match=f"{column}.*--dt"):
        read(variables, column)
    assert read(variables, column, dt=0.5).dt == 0.5


def test_rates_in_structures():
    savemat("a.mat", {"ecg": {"data": ECG, "fs": 250}, "resp": {"data": RESP, "fs": 25}})
    Path("b.mat").write_text(octave_text({"ecg": ECG, "resp": {"data": RESP, "fs": 25}, "info": {"fs": 250}}))
    for path in (Path("a.mat"), Path("b.mat")):
        assert (read_recording(path).dt, read_recording(path, columns=["resp.data"]).dt) == (0.004, 0.04)


OCTAVE = """\
# Created by Octave 10.3.0
# name: c
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: string
# elements: 1
# length: 1
a

# name: <cell-element>
# type: matrix
# rows: 1
# columns: 4
 9 8 9 7

# name: t
# type: double_range
# base, limit, increment
0 0.3 0.1

# name: k
# type: int16 matrix
# ndims: 2
 4 2
 1
 3
 2
 4
 8
 5
 7
 6

# name: x
# type: global float matrix
# rows: 4
# columns: 1
 1.5
 NA
 -2
 1
"""


@pytest.mark.parametrize("packed", [bytes, gzip.compress, lambda data: data.replace(b"\n", b"\r\n")])
def test_the_types_of_octave(packed):
    Path("a").write_bytes(packed(OCTAVE.encode()))
    found = read_recording(Path("a"))
    assert (found.names, found.dt) == (["k1", "k2", "x"], 0.1)
    np.testing.assert_array_equal(found.trials[0].T, [[1, 3, 2, 4], [8, 5, 7, 6], [1.5, np.nan, -2, 1]])


def test_a_long_row_of_octave():
    Path("a").write_text(octave_text({"x": (values := np.tile(ECG, 60)), "dt": 2}))
    np.testing.assert_array_equal(read_recording(Path("a")).trials[0][:, 0], values)


@pytest.mark.parametrize(
    "data, message", [(OCTAVE[:-4].encode(), "x has 3 numbers"), (b"Octave-1-L\0", "binary.*-v7")]
)
def test_refusals_of_octave(data, message):
    Path("a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_recording(Path("a"))


def test_npz_passes_over_pickles_and_takes_any_byte_order():
    np.savez("a.npz", about=np.array({}), x=ECG.astype(">f8"), fs=np.array([250], ">i2"))
    found = read_recording(Path("a.npz"))
    assert found.dt == 0.004 and np.array_equal(found.trials, [ECG[:, None]])
