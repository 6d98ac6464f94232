"""No part of a file is lost in silence, and any bytes give a dataset or an `InputError`."""

import io
from contextlib import suppress
from functools import partial

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat, wavfile

from linbc import AccuracyWarning, InputError, read_coefficient, read_shots, read_sweep
from linbc.errors import collected
from linbc.io.arrays import read_arrays
from linbc.io.points import read_points
from linbc.io.scans import read_scans
from linbc.io.spectra import read_spectra

N = np.arange(1, 21)
R = 0.5 * np.exp(-0.3j * N)
LAS = "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nSTOP.M {} :\nNULL. -999.25 :\n~C\nDEPT.M :\nVP.M/S :\n~A\n"
LOG = "".join(f"{n} {2000 + n}\n" for n in N)
ROWS = "".join(f"{n} {r.real:.4f} {r.imag:.4f}\n" for n, r in zip(N, R, strict=True))
SPECTRA = "".join(f"{1 + n % 2} {1 + n // 2 % 2} {row}" for n, row in enumerate(ROWS.splitlines(True)))


def test_a_wav_file_that_is_cut_short(tmp_path):
    path, columns = tmp_path / "shot.wav", {"source_left": 1, "response_left": 2}
    wavfile.write(path, 8000, np.float32([R.real, R.imag]).T.copy())
    whole = path.read_bytes()
    path.write_bytes(whole[:4] + b"\xff" * 4 + whole[8:])
    assert read_shots(path, columns=columns).sizes["t"] == 20
    path.write_bytes(whole[:-16])
    with pytest.warns(AccuracyWarning, match=f"header says {len(whole)}: check that the file is whole"):
        read_shots(path, columns=columns)


def test_a_log_that_is_cut_short_or_lacks_cells(tmp_path):
    path = tmp_path / "log.las"
    for stop in ("20", "20.4", "-999.25", ""):
        path.write_text(LAS.format(stop) + LOG)
        assert read_coefficient(path, "speed").size == 20
    for stop in ("21", "21.0", "500"):
        path.write_text(LAS.format(stop) + LOG)
        with pytest.warns(AccuracyWarning, match="file is whole"):
            read_coefficient(path, "speed")
    path.write_text(LAS.format(20) + LOG.replace(" 2005", "").replace(" 2006", ""))
    with pytest.raises(InputError, match="line 15: the row has 1 cells for 2 curves"):
        read_coefficient(path, "speed")


def log(path, row, version="WRAP. NO :"):
    head = LAS.format(20).replace("WRAP. NO :", version).replace("VP.M/S :", "X.M :\nVP.M/S :\nGR.API :")
    path.write_text(head + "".join(row.format(n=n, v=2000.25 + n) + "\n" for n in N) + "~Other\n1 2\n")
    return read_coefficient(path, "speed")


@pytest.mark.parametrize(
    ("row", "version"),
    [
        ("{n} 5{n} {v} 7", "WRAP. NO :"),
        ('# a remark\n{n},0 5 {v} "grey shale"', "WRAP. NO :"),
        ("{n} 5 {v}-999.25", "WRAP. NO :"),
        ("{n}\n5\n{v} 7", "WRAP. YES :"),
        ("{n},, {v},7", "DLM. COMMA :"),
    ],
)
def test_the_rows_of_a_log(tmp_path, row, version):
    speed = log(tmp_path / "log.las", row, version)
    assert np.array_equal(speed.x, N) and np.array_equal(speed, 2000.25 + N)


@pytest.mark.parametrize("version", ["WRAP. NO :", "WRAP. YES :"])
@pytest.mark.parametrize("row", ["{n} {v} 7", "{n} 5 6 {v} 7"])
def test_cells_never_move_into_another_curve(tmp_path, row, version):
    with pytest.raises(InputError, match="cells for 4 curves"):
        log(tmp_path / "log.las", row, version)


@pytest.mark.parametrize("head", [LAS.format(20), "x speed\n"], ids=["log", "table"])
def test_a_file_that_is_cut_within_its_last_number(tmp_path, head):
    path, text = tmp_path / "log.txt", head + "".join(f"{n} {2000 + n:.3e}\n" for n in N)
    path.write_text(text[:-1])
    assert read_coefficient(path)[-1] == 2020
    path.write_text(text[:-2])
    with pytest.warns(AccuracyWarning, match=r"within its last number, 2.020e\+0,"):
        read_coefficient(path)


def store(group, name, value):
    """As MATLAB does in version 7.3: a struct is a group, and a cell refers to the members of #refs#."""
    if isinstance(value, dict):
        for key, each in value.items():
            store(group.require_group(name), key, each)
    elif sparse.issparse(value):
        store(group, name, {"data": value.data, "ir": value.indices, "jc": value.indptr})
        group[name].attrs["MATLAB_sparse"] = value.shape[0]
    elif value.dtype == object:
        hidden, keys = group.file.require_group("#refs#"), [f"{name}{n}" for n in range(value.size)]
        for key, each in zip(keys, value, strict=True):
            store(hidden, key, each)
        group.create_dataset(name, data=[[hidden[key].ref] for key in keys], dtype=h5py.ref_dtype)
    else:
        group[name] = (
            np.rec.fromarrays([value.real, value.imag], names="real,imag") if value.dtype == complex else value
        )


def write_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, "/", variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("write", [savemat, write_7_3, lambda path, variables: np.savez(path, **variables)])
def test_complex_variables_keep_both_parts(tmp_path, write):
    path = tmp_path / ("a.mat" if write in (savemat, write_7_3) else "a.npz")
    write(path, {"f": 1e6 * N, "S11": R, "S21": 2 * R})
    sweep = read_sweep(path)
    assert np.array_equal((sweep.s_real + 1j * sweep.s_imag)[:, 0, 0], R)
    write(path, {"f": 1e6 * N, "S11": R, "S11_real": R.imag})
    with pytest.raises(InputError, match="called S11_real"):
        read_sweep(path)
    write(path, {"t": 1.0 * N, "source_left": R.real, "response_left": R})
    with pytest.raises(InputError, match="response_left_imag"):
        read_shots(path)


def cell(*items):
    return np.fromiter(items, object)


@pytest.mark.parametrize("write", [savemat, write_7_3])
def test_cells_and_structs_are_read(tmp_path, write):
    path, columns = tmp_path / "a.mat", {"source_left": "c1", "response_left": "c2_imag", "response_right": "v"}
    write(path, {"s": {"t": 1.0 * N, "c": cell(R.real, R), "more": cell(3.0 * N, {"v": 2.0 * N})}})
    shot = read_shots(path, columns=columns).isel(shot=0)
    assert np.array_equal(shot.source[:, 0], R.real) and np.array_equal(shot.response.T, [R.imag, 2 * N])


@pytest.mark.parametrize("write", [savemat, write_7_3])
def test_variables_that_are_left_out_are_named(tmp_path, write):
    path, shot = tmp_path / "a.mat", {"t": 1.0 * N, "source_left": R.real, "response_left": R.imag, "gains": N[:2]}
    for other, words in ((sparse.csc_array(N[:, None] * 1.0), "cannot be read"), (N[1:], "is left out")):
        write(path, shot | {"source_right": other})
        with pytest.warns(AccuracyWarning, match=f"source_right.* {words}"):
            read_shots(path)


def test_an_object_of_matlab_is_not_taken_for_numbers(tmp_path):
    write_7_3(path := tmp_path / "a.mat", {"f": 1e6 * N, "S11": R, "results": np.uint32(np.arange(30))})
    with h5py.File(path, "a") as file:
        file["results"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.warns(AccuracyWarning, match="results cannot be read"):
        assert read_sweep(path).sizes["frequency"] == len(N)


def saved(save, *values, **options):
    save(file := io.BytesIO(), *values, **options)
    return file.getvalue()


def matlab(variables, **options):
    """With a header that does not hold today's date."""
    return b"MATLAB 5.0".ljust(116) + saved(savemat, variables, **options)[116:]


SHOT = {"t": 1.0 * N[:3], "source_left": R.real[:3], "response_left": R.imag[:3]}
SCAN = {"time": 0.1 * N[:4], "transducerPositionsXY": np.eye(2), "full_dataset": np.ones((4, 2, 2))}
CHANNELS = partial(read_shots, columns={"source_left": 1, "response_left": 2})


def test_each_tag_of_a_matlab_file_may_be_damaged(tmp_path):
    """SciPy's reader ends in a segmentation fault on some of these."""
    data, path = matlab({"s": SHOT}), tmp_path / "a.mat"
    for at in range(128, len(data), 8):
        path.write_bytes(data[:at] + b"\x63" + data[at + 1 :])
        with suppress(InputError), collected():
            read_arrays(path)


SAMPLES = {
    "a.s1p": (f"! a\n# MHz Y RI R 50\n{ROWS}".encode(), lambda path: read_sweep(path, reference=75)),
    "a.ts": (f"[Version] 2.0\n# RI\n[Number of Ports] 1\n[Reference] 75\n{ROWS}[End]".encode(), read_sweep),
    "sweep.txt": (f"f_MHz Z_real Z_imag\n{ROWS}".encode(), read_sweep),
    "shot.csv": (f"dt=1\nt,source_left,response_left\ns,V,V\n{ROWS.replace(' ', ',')}".encode(), read_shots),
    "log.las": ((LAS.format(20) + LOG).encode(), lambda path: read_coefficient(path, "speed")),
    "log.csv": (f"depth (ft);DT\n{LOG.replace(' ', ',5;')}".encode("utf-16"), read_coefficient),
    "points.txt": (LOG.encode(), lambda path: read_points(path, 2)),
    "spectra.txt": (SPECTRA.encode(), lambda path: read_spectra(path, np.eye(2), np.eye(2))),
    "plain.mat": (matlab(SCAN), lambda path: read_scans([path]).load()),
    "compressed.mat": (matlab(SCAN, do_compression=True), lambda path: read_scans([path]).load()),
    "shot.mat": (matlab({"s": SHOT, "c": cell(R[:3], "text")}), read_shots),
    "shot.npy": (saved(np.save, np.c_[N, R.real, R.imag]), CHANNELS),
    "shot.wav": (saved(wavfile.write, 8000, np.int16(1000 * np.c_[R.real, R.imag])), CHANNELS),
}
PIECES = st.binary(max_size=4) | st.sampled_from([*b'\n ! # [ ] , ; " ~ - 0 e999 nan 99999999999'.split(b" "), b" "])


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=40, deadline=5000)
@given(edits=st.lists(st.tuples(st.integers(0, 700), st.sampled_from([0, 1, 4, 999]), PIECES), min_size=1, max_size=3))
def test_any_bytes_are_read_or_refused(tmp_path, name, edits):
    data, read = SAMPLES[name]
    for at, removed, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + removed :]
    (tmp_path / name).write_bytes(data)
    with suppress(InputError), collected():
        read(tmp_path / name)
