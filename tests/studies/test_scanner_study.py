"""The race at a scanner's size, in small. No time is judged."""

import numpy as np
import pytest
from scipy.special import hankel2

import linbc
from studies import _stencil, scanner
from studies.__main__ import main
from studies._scanner import GOAL, Scanner


@pytest.mark.parametrize("ordering", _stencil.ORDERINGS)
def test_the_stencil_gives_the_free_field_with_four_points_to_a_wavelength(ordering):
    points, x, k = Scanner(12, 5.0).points, _stencil.axis(5.0, 0.25), 2 * np.pi
    found = _stencil.factor(x, np.full((len(x), len(x)), k), k, points, ordering)([1])[0, 2:]
    exact = hankel2(0, k * np.linalg.norm(points[2:] - points[1], axis=1)) / 4j
    assert found == pytest.approx(exact, rel=0.01)


def test_linbc_and_the_stencil_reach_the_same_fields(tmp_path):
    assert main(["scanner", "--quick", "--out", str(tmp_path)]) == 0
    data = linbc.load(tmp_path / "scanner-quick.nc")
    assert (data["error"] <= GOAL).all() and (data["stencil_error"] <= GOAL).all()
    assert not any("misses" in finding or "in time" in finding for finding in scanner.findings(data))
    said = scanner.findings(data.assign(tank=data["warm"].sum() / 2, tank_cells=500, tank_error=0.02))
    assert "2 times slower" in said[3] and said[4] == "The solver in time misses the goal: its error reaches 2 %."


def test_a_peer_that_is_no_file_is_refused_before_any_work(tmp_path, capsys):
    assert main(["scanner", "--out", str(tmp_path / "out"), "--tank", str(tmp_path / "tank.py")]) == 1
    assert "give the path of tank.py" in capsys.readouterr().err and not (tmp_path / "out").exists()
