"""The command line takes data whose shots and receivers lie apart."""

import shlex

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import linbc
from linbc.cli import main, reconstruct

WATER = "--disc 0 0 0.01 --speed 1500 --walls open"
RINGS = "--shots ring:2:1 --receivers ring:4:2:90"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("t.txt", [[s + 1, r + 1, 2, s, r] for s, r in np.ndindex(2, 4)], "%g")
    scan = {"time": np.arange(5.0), "transducerPositionsXY": np.eye(2, 3), "full_dataset": np.ones((5, 3, 3))}
    savemat("scan.mat", scan, do_compression=True)

    def run(line, status=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, printed.err
        return printed.out + printed.err

    return run


@pytest.fixture
def passed(cli, monkeypatch):
    """What a command hands to the library."""
    calls = []

    def stop(data, **keywords):
        calls.append((data, keywords))
        raise KeyboardInterrupt

    monkeypatch.setattr(reconstruct, "reconstruct", stop)
    return lambda line: cli(f"reconstruct {line} -o r.nc", 130) and calls[-1]


def test_positions_come_from_a_ring_or_a_table(passed, tmp_path):
    (tmp_path / "p.csv").write_text("shot_x_mm,shot_y_mm\n30,40\n50,60\n")
    data, keywords = passed(f"t.txt --shots p.csv --receivers ring:4:2:90 --frequency-unit kHz {WATER} --prior smooth")
    np.testing.assert_allclose([data.shot_x, data.shot_y], [[0.03, 0.05], [0.04, 0.06]])
    np.testing.assert_allclose(data.receiver_x + 1j * data.receiver_y, [2j, -2, -2j, 2], atol=1e-15)
    assert (data.frequency.item(), data.response[0, 1, 3].item(), keywords["prior"]) == (2000, 1 + 3j, "smooth")


def test_a_map_of_loss_comes_from_a_table(passed, tmp_path):
    rows = [f"{x},{y},1500,{2 + x}e-3" for x in (-1, 1) for y in (-1, 1)]
    (tmp_path / "m.csv").write_text("\n".join(["x,y,speed,loss_tangent", *rows]))
    _, keywords = passed(f"scan.mat {WATER} --loss-tangent m.csv --reference-frequency 5e5 --recover rho loss_tangent")
    loss = linbc.read_coefficient("m.csv", "loss_tangent")
    water = linbc.Medium(linbc.Disc((0, 0), 0.01), speed=1500, walls="open", loss_tangent=loss, reference_frequency=5e5)
    assert keywords == {"background": water, "recover": ["rho", "loss_tangent"]}
    assert (loss.values.max(), linbc.read_coefficient("m.csv").name) == (3e-3, "speed")


def test_chunks_hold_shots_of_one_slice(passed):
    pytest.importorskip("dask")
    stack, _ = passed(f"scan.mat scan.mat {WATER} --chunks 2")
    linbc.save(stack, "stack.nc")
    for data in (stack, passed("stack.nc --chunks 2")[0]):
        assert data.response.chunks == ((1, 1), (2, 1), (5,), (3,))
        assert (data.response == 1).all()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"t.txt {WATER}", 1, "needs its positions"),
        (f"t.txt --shots ring:2:1 {WATER}", 1, "both positions"),
        (f"t.txt {RINGS}", 1, "no background"),
        ("t.txt --shots ring:1.67:8", 2, "ring:COUNT:RADIUS"),
        ("scan.mat", 1, "no background"),
        (f"scan.mat {RINGS} {WATER}", 1, "--shots does not apply to a scanner's file"),
        ("scan.mat --reference-frequency 5", 1, "needs its body too"),
    ],
)
def test_a_mistake_gets_its_remedy(cli, line, status, message):
    assert message in cli(f"reconstruct {line} -o r.nc", status)


def test_simulate_takes_positions_and_a_background(cli):
    ring = 0.02 * np.exp(2j * np.pi * np.arange(6) / 6)
    parts = {"x": ring.real, "y": ring.imag}
    coords = {f"{dim}_{axis}": (dim, along) for dim in ("shot", "receiver") for axis, along in parts.items()}
    positions = xr.Dataset(coords=coords | {"frequency": [5e4]})
    linbc.save(positions, "p.nc")
    cli("simulate p.nc --disc 0 0 0.01 --background-speed 1500 --walls open --speed 1520 --loss-tangent 0.01 -o d.nc")
    water = linbc.Medium(linbc.Disc((0, 0), 0.01), speed=1500, walls="open")
    expected = linbc.simulate(positions, background=water, rho=1520.0**-2, loss_tangent=0.01)
    xr.testing.assert_allclose(linbc.load("d.nc").response, expected.response)


def test_a_map_of_loss_is_a_column_and_not_a_line_of_the_summary(cli, monkeypatch):
    ones = xr.DataArray(np.ones((2, 3, 3)), {"slice": [0, 1], "x": [0, 1, 2], "y": [0, 1, 2]})
    result = xr.Dataset(dict.fromkeys(["rho_dot", "loss_tangent", "loss_tangent_std"], ones))
    result = result.assign(misfit=("slice", [0.1, 0.2]), fitted=(("frequency", "receiver"), [[1j, 2]]))
    monkeypatch.setattr(reconstruct, "reconstruct", lambda *_, **__: result.assign_coords(shot_x=("shot", [1, 2])))
    assert cli(f"reconstruct scan.mat {WATER} -o r.csv").endswith("slice 0: misfit 10 %\nslice 1: misfit 20 %\n")
    header = np.loadtxt("r.csv", str, max_rows=1).item()
    assert header == "x,y,slice,rho_dot,loss_tangent,loss_tangent_std"
