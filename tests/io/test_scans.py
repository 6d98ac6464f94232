"""A ring scanner's MATLAB files are read shot by shot, in every version and type."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import linbc
from linbc.io import inflation

T = 1e-6 * (np.arange(31) - 4)
POINTS = 0.1 * np.array([np.cos(np.arange(5)), np.sin(np.arange(5))])
TRACES = np.random.default_rng(0).integers(0, 100, (31, 5, 5))
EXPECTED = TRACES.transpose(2, 0, 1)
VERSIONS = ["5", "compressed", "7.3"]


def write(path, version="5", **changes):
    arrays = {"time": T[None], "transducerPositionsXY": POINTS, "full_dataset": TRACES} | changes
    arrays = {name: values for name, values in arrays.items() if values is not None}
    if version != "7.3":
        savemat(path, {"note": "text", "more": {"a": 1}, "c": 1.5} | arrays, do_compression=version == "compressed")
        return path
    with h5py.File(path, "w", userblock_size=512) as root:
        for name, values in arrays.items():
            root.create_dataset(name, data=values.T, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("dtype", ["f8", "f4", "i2", "u1", "i8"])
def test_any_version_and_type_gives_the_traces(tmp_path, monkeypatch, version, dtype):
    monkeypatch.setattr(inflation, "_BOOKMARK", 500)
    monkeypatch.setattr(inflation, "_BLOCK", 64)
    path = write(tmp_path / "scan.mat", version, full_dataset=TRACES.astype(dtype), time=T.astype("f4")[:, None])
    data = pickle.loads(pickle.dumps(linbc.read_shots(path)))
    response = data.response
    assert (list(data), response.dims, response.dtype.kind) == (["response"], ("shot", "t", "receiver"), "f")
    np.testing.assert_array_equal(response.isel(shot=[4, 0, 2], receiver=3), EXPECTED[[4, 0, 2], :, 3])
    np.testing.assert_array_equal(response.isel(shot=1, t=slice(9, 2, -2)), EXPECTED[1, 9:2:-2])
    np.testing.assert_array_equal(response, EXPECTED)
    np.testing.assert_allclose(data.t, T, atol=1e-11)
    np.testing.assert_array_equal([[data.shot_x, data.shot_y], [data.receiver_x, data.receiver_y]], [POINTS] * 2)


@pytest.mark.parametrize("version", VERSIONS)
def test_only_the_shots_asked_for_take_memory(tmp_path, version):
    traces = np.zeros((200, 50, 50))
    large = {"full_dataset": traces, "time": np.arange(200.0), "transducerPositionsXY": np.ones((2, 50))}
    path = write(tmp_path / "scan.mat", version, **large)
    linbc.read_shots(write(tmp_path / "small.mat", version)).load()
    tracemalloc.start()
    try:
        data = linbc.read_shots(path)
        for shot in range(0, 50, 10):
            data.isel(shot=slice(shot, shot + 2)).load()
        assert tracemalloc.get_traced_memory()[1] < traces.nbytes / 4
    finally:
        tracemalloc.stop()


def test_several_files_are_a_stack(tmp_path):
    paths = [write(tmp_path / f"{n}.mat", version, full_dataset=n * TRACES) for n, version in enumerate(VERSIONS)]
    stack = linbc.read_shots(paths)
    assert stack.response.dims == ("slice", "shot", "t", "receiver")
    np.testing.assert_array_equal(stack.response.isel(shot=3), np.multiply.outer(range(3), EXPECTED[3]))
    for changed in ({"time": T + 1e-6}, {"transducerPositionsXY": POINTS * 1.001}):
        with pytest.raises(linbc.InputError, match=f"its {next(iter(changed))} differs"):
            linbc.read_shots([paths[0], write(tmp_path / "other.mat", **changed)])
    write(paths[1], time=T[:5], full_dataset=TRACES[:5])
    with pytest.raises(linbc.InputError, match="has been replaced"):
        stack.load()


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": None}, "time is missing"),
        ({"full_dataset": None}, "full_dataset is missing"),
        ({"full_dataset": 1j * TRACES}, "complex"),
        ({"full_dataset": TRACES.T}, r"the size \(5, 5, 31\), but .* need \(31, 5, 5\)"),
        ({"time": T**3}, "even steps"),
        ({"transducerPositionsXY": np.ones((3, 5))}, "x and y for each element"),
    ],
)
def test_an_inconsistent_file_is_refused(tmp_path, version, changes, message):
    with pytest.raises(linbc.InputError, match=message):
        linbc.read_shots(write(tmp_path / "scan.mat", version, **changes))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_file_that_is_cut_off_is_refused_at_once(tmp_path, version):
    path = write(tmp_path / "scan.mat", version)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(linbc.InputError, match="check that it is whole"):
        linbc.read_shots(path)


def test_damaged_compressed_traces_are_refused(tmp_path):
    path = write(tmp_path / "scan.mat", "compressed")
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    with pytest.raises(linbc.InputError, match="check that it is whole"):
        linbc.read_shots(path).load()
