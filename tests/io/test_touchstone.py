"""Touchstone files, written here as the specification describes them."""

import numpy as np
import pytest

from linbc import AccuracyWarning, InputError, read_sweep
from tests.lines import scattering

F = np.arange(1, 25) * 1e8
LINE = [50.0, 25, 80], [0.51e-9, 0.43e-9, 0.37e-9]
S = scattering(F, *LINE, loss_tangent=0.01)
ONE_WAY = S * [[1, 0.5], [1, 1]]
OPTIONS = "# Hz S RI R 50\n"
VERSION_2 = f"[Version] 2.0\n{OPTIONS}[Number of Ports] 2\n[Number of Frequencies] {len(F)}\n"


def rows(entries, f=F):
    table = np.c_[f, np.ascontiguousarray(entries).reshape(len(f), -1).view(float)]
    return "".join(" ".join(f"{value:.12e}" for value in row) + "\n" for row in table)


@pytest.fixture
def read(tmp_path):
    def matrices(text, name="line.s2p", **options):
        (tmp_path / name).write_text(text)
        sweep = read_sweep(tmp_path / name, **options)
        return (sweep.s_real + 1j * sweep.s_imag).values

    return matrices


@pytest.mark.parametrize("order", ["12_21", "21_12"])
@pytest.mark.parametrize("layout", ["Upper", "Lower", "Full"])
def test_triangles_and_orders(read, layout, order):
    s = ONE_WAY if layout == "Full" else S * np.random.default_rng(len(layout + order) + int(order)).uniform(0.5, 1)
    entries = (s if order == "12_21" else s.mT) if layout == "Full" else s[:, [0, 0, 1], [0, 1, 1]]
    head = f"{VERSION_2}[Two-Port Data Order] {order} ! not 21_12\n[Matrix Format] {layout}\n[Network Data]\n"
    assert np.allclose(read(head + rows(entries) + "[End]\n", "line.ts"), s)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", "ZYHG")
def test_other_parameters_are_normalized_in_version_1_alone(read, kind, version):
    z = (1 if version == 1 else 50) * (np.eye(2) + ONE_WAY) @ np.linalg.inv(np.eye(2) - ONE_WAY)
    h = np.array([[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], F**0]]).transpose(2, 0, 1) / z[:, 1:, 1:]
    matrix = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    head = OPTIONS if version == 1 else VERSION_2 + "[Two-Port Data Order] 21_12\n[Network Data]\n"
    assert np.allclose(read(head.replace(" S ", f" {kind} ") + rows(matrix.mT)), ONE_WAY)


@pytest.mark.parametrize("noise", ["", "2.4e9 0.7 0.6 69 0.4\n2.5e9 2.7 0.4 -33 0.4\n"])
def test_segments_may_overlap_or_fall_and_noise_data_are_skipped(read, noise):
    for order in (np.r_[:18, 15:24], np.arange(24), np.r_[22:-1:-1, 23]):
        assert np.allclose(read(OPTIONS + rows(S[order], F[order]) + noise), S)


@pytest.mark.parametrize("options", ["# RI Hz", "# R 50 ri S HZ ! MHz", "#Hz RI R 50 50\n# GHz"])
def test_options_come_in_any_order(read, options):
    assert np.allclose(read(f"! Port impedance 1 2 3 4\n{options}\n" + rows(S)), S)


def test_a_missing_option_line_is_reported(read):
    with pytest.warns(AccuracyWarning, match="no option line"):
        assert np.allclose(read(rows(abs(S) + 1j * np.angle(S, deg=True))), S)


def test_references_information_and_the_comments_of_hfss(read):
    other = scattering(F, *LINE, 75, 0.01)
    head = VERSION_2 + "[Reference] 75\n75\n[Begin Information]\n[Number of Ports] 7\n3\n[End Information]\n"
    assert np.allclose(read(f"{head}[Network Data]\n{rows(other)}[Noise Data]\n1 2 3 4 5\n[End]", reference=50), S)
    assert np.allclose(read(OPTIONS + rows(other).replace("\n", "\n! Port Impedance 75 0 75 0\n"), reference=50), S)


def test_a_file_that_is_cut_short_says_so(read):
    with pytest.warns(AccuracyWarning, match="20 frequencies, and its header says 24"):
        read(VERSION_2 + "[Network Data]\n" + rows(S[:20], F[:20]))
    with pytest.warns(AccuracyWarning, match="within its last number"):
        read(OPTIONS + rows(S)[:-5])
    assert np.allclose(read(OPTIONS + rows(S)[:-1]), S)
    with pytest.raises(InputError, match="line 25 ends within a row"):
        read(OPTIONS + rows(S).rsplit(" ", 4)[0])


def test_rows_of_one_port_do_not_pass_for_two(read):
    with pytest.raises(InputError, match="line 3 does not fit"):
        read(OPTIONS + rows(np.tile(S[:, 0, 0], 3), np.arange(1, 73) * 1e8))


def test_one_path_keeps_its_reflection_at_another_reference(read):
    with pytest.warns(AccuracyWarning, match="transmission is left out"):
        s = read(OPTIONS + rows((S * [1, 0]).mT), reference=75)
    assert np.allclose(s[:, :1, :1], scattering(F, *LINE, 75, 0.01, load=50)) and not s.reshape(-1, 4)[:, 1:].any()


def test_mixed_modes_give_the_differential_ports(read):
    s = np.zeros((len(F), 4, 4), complex)
    s[:, :2, :2], s[:, 2:, 2:] = S, 0.1
    head = VERSION_2.replace("Ports] 2", "Ports] 4") + "[Mixed-Mode Order] D1,3 D2,4 C1,3 C2,4\n[Network Data]\n"
    with pytest.warns(AccuracyWarning, match="differential ports"):
        assert np.allclose(read(head + rows(s), "pair.ts", reference=100), S)
    s = np.array([0.1, 1]) * np.eye(2) * S[:, :1, :1]
    with pytest.warns(AccuracyWarning, match="differential ports"):
        one_end = read(f"{VERSION_2}[Mixed-Mode Order] C1,2 D1,2\n[Network Data]\n{rows(s)}", "end.ts", reference=100)
    assert one_end.shape[1] == 1 and np.allclose(one_end, S[:, :1, :1])
