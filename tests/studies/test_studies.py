"""The quick studies against independent expectations, and the frame that runs studies and reports on them."""

import base64
import math
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import linbc
import studies
from studies import Run, noise
from studies.__main__ import main
from studies._drawing import number, percent
from studies._report import START, write_docs
from studies._study import Section
from tests.references import gauss

NAMES = ["paper", "convergence", "noise", "linearization"]


class Report(HTMLParser):
    """What a browser would find in a report."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def attributes(self, tag, name):
        return [attrs.get(name) for found, attrs in self.tags if found == tag]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    assert main([*NAMES, "--quick", "--out", str(folder)]) == 0
    return folder


def saved(out, name):
    return linbc.load(out / f"{name}-quick.nc")


def test_the_papers_settings_give_errors_of_the_size_that_it_prints(out):
    error = saved(out, "paper")["error"].sel(estimator="paper", back_end="FD4").median("seed")
    assert error.sel(experiment=1, noise=0) < 0.0014
    assert error.sel(experiment=2, noise=0) < 0.0039
    # It prints single draws, and a few degrees of freedom carry most of a draw's error.
    printed = np.array([[0.0366, 0.1937], [0.0157, 0.0815], [0.2095, 0.2646]])
    assert (abs(np.log(error.sel(noise=[0.01, 0.05]) / printed)) < math.log(3)).all()


def test_ten_modes_miss_just_the_second_order_term_of_experiment_3(out):
    """ρ̇ has the squared norm 4 + 2, and ερ̈ = 0.2 sin 25πx has 0.04."""
    error = saved(out, "paper")["error"].sel(experiment=3, noise=0, seed=0)
    least = math.sqrt(0.04 / 6.04)
    assert least < error.sel(estimator="paper", back_end="FD4") < 1.1 * least
    assert error.sel(estimator="direct", back_end="Chebyshev") < least / 10
    assert error.sel(estimator="nonlinear", back_end="Chebyshev") < 1e-7


def test_the_curves_of_experiment_2_are_the_fourier_series_of_its_steps(out):
    case = saved(out, "paper").sel(experiment=2, estimator="direct", back_end="Chebyshev", noise=0)
    k, x = np.pi * np.arange(1, 11)[:, None], case["x"].values

    def indicator(a, b):
        return (b - a) / 2 + ((np.sin(k * (b - x)) - np.sin(k * (a - x))) / k).sum(0)

    np.testing.assert_allclose(case["rho_dot"], indicator(-1, -1 / 6) - indicator(-1 / 6, 1 / 4), atol=1e-8)


def test_with_noise_the_estimator_matters_and_the_back_end_does_not(out):
    error = saved(out, "paper")["error"].sel(experiment=1, noise=0.01, seed=0)
    direct = error.sel(estimator="direct")
    assert direct.count() == 3
    assert direct.max() < 1.01 * direct.min() < 0.0366 / 10
    assert error.sel(estimator="least-squares", back_end="Chebyshev") < direct.min() / 5


@pytest.mark.parametrize("problem", ["1D, smooth", "1D, steps", "2D, smooth"])
def test_fd4_is_of_fourth_order_and_the_other_back_ends_are_spectral(out, problem):
    data = saved(out, "convergence").sel(problem=problem).dropna("n", subset=["forward"])
    fd4, spectral = data.sel(back_end="FD4"), data.sel(back_end=["Chebyshev", "Fourier"])
    slope = -np.polyfit(np.log(fd4["n"][-2:]), np.log(fd4["forward"][-2:]), 1)[0]
    assert 3.5 < slope < 4.5
    assert 3.5 < fd4["forward_order"] < 4.5
    assert fd4["reconstruction_order"] > 3.5
    assert (spectral["forward"].isel(n=-1) < 1e-9).all()
    # The controls are designed to 1e-10 in 1D and to 1e-7 in 2D.
    assert (spectral["reconstruction"].isel(n=-1) < (1e-9 if problem.startswith("1D") else 1e-6)).all()
    assert (data["cost"] > 0).all()


def test_a_jump_in_rho_costs_no_order(out):
    error = saved(out, "convergence")["forward"].sel(problem="1D, jump in ρ", n=[64, 128])
    assert 3.5 < np.log2(error.sel(back_end="FD4", n=64) / error.sel(back_end="FD4", n=128)) < 4.5
    assert (error.sel(back_end=["Chebyshev", "Fourier"]) < 1e-10).all()


def test_the_error_of_dt_follows_the_smoothness_of_the_controls(out):
    data = saved(out, "convergence").sel(back_end="Chebyshev")
    smooth, rough = (data.sel(problem=name) for name in ("1D, smooth", "1D, the paper's controls"))
    assert smooth["forward_dt"].min() < 1e-9 < 1e-7 < rough["forward_dt"].min()
    assert smooth["reconstruction_dt"].min() < 1e-9
    # A C² source has a spectrum like ω⁻⁴, whose tail beyond 1/dt has a norm like dt^3.5.
    assert 2.5 < rough["dt_order"] < 4.5


def test_the_predicted_noise_is_the_measured_one(out):
    """Six draws of 21 coefficients fix an RMS to about 6 %, and less well where a few coefficients dominate."""
    data = saved(out, "noise")
    assert (abs(data["error"] / data["predicted"] - 1) < 0.25).all()
    assert (abs(data["coverage"] - math.erf(2 / math.sqrt(2))) < 0.04).all()
    ratio = (data["transform_error"] / data["transform_std"]).sel(estimator=["paper's form", "integrated form"])
    assert (abs((ratio**2).mean("lam") ** 0.5 - 1) < 0.25).all()


def test_least_squares_reaches_the_cramer_rao_bound_and_the_identities_do_not(out):
    data = saved(out, "noise")
    excess = data["predicted"] / data["bound"]
    np.testing.assert_allclose(excess.sel(estimator="least squares"), 1, rtol=0.02)
    assert (excess.sel(estimator="paper's form") > 2 * excess.sel(estimator="integrated form")).all()
    assert (excess.sel(estimator="integrated form") > 2).all()


def test_the_cramer_rao_bound_agrees_with_the_closed_form_of_the_linearized_map(out):
    """On [−1, 1], G(x, ∓1) = cosh s(1 ∓ x) / (s sinh 2s), and Λ̇ = −s² ∫ G ρ̇ G."""
    data = saved(out, "noise")
    dt = float(data["dt"])
    source = linbc.design(linbc.Medium((-1, 1)), 10, T=5, dt=dt)["source"].transpose(..., "t", "boundary").values
    nt = source.shape[-2]
    (x, weights), decay = gauss(-1, 1, 200), np.exp(-0.5 * dt * np.arange(nt))[:, None]
    s = 0.5 + 2j * np.pi * np.fft.rfftfreq(4 * nt, dt)[:700, None, None]
    green = np.cosh(s * (1 + np.outer([-1, 1], x))) / (s * np.sinh(2 * s))
    spectra = np.fft.rfft(source.reshape(-1, nt, 2) * decay, 4 * nt, 1)[:, : len(s)]

    def response(rho_dot):
        transfer = -(s**2) * (green * rho_dot * weights) @ green.transpose(0, 2, 1)
        return np.fft.irfft(np.einsum("fab,rfb->rfa", transfer, spectra), 4 * nt, 1)[:, :nt] / decay

    sigma = 0.01 * np.sqrt((response(linbc.experiments.smooth(x)) ** 2).mean((1, 2), keepdims=True))
    basis = [np.full_like(x, 0.5**0.5), *(wave(k * np.pi * x) for wave in (np.cos, np.sin) for k in range(1, 11))]
    columns = np.array([(response(function) / sigma).ravel() for function in basis])
    expected = math.sqrt(np.trace(np.linalg.inv(columns @ columns.T)) / 6)
    assert float(data["bound"].sel(noise=0.01)) == pytest.approx(expected, rel=1e-3)


def test_only_the_linear_methods_err_in_proportion_to_the_contrast(out):
    data = saved(out, "linearization").sel(shape="smooth")
    linear = data["error"].sel(estimator=["direct", "least-squares"])
    np.testing.assert_allclose(linear.sel(contrast=1e-2) / linear.sel(contrast=1e-3), 10, rtol=0.15)
    assert (linear.sel(contrast=0.3) > 0.1).all()
    assert data["warning"].sel(estimator="direct", contrast=0.3) != ""
    assert (data["error"].sel(estimator="nonlinear") < 1e-4).all()
    assert (data["warning"].sel(estimator="nonlinear") == "").all()


def test_the_report_holds_every_study_with_its_figures_and_numbers(out):
    report = Report(out)
    assert [name for name in report.attributes("h2", "id") if name in NAMES] == NAMES
    images = {
        base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in report.attributes("img", "src")
    }
    assert images == {path.read_bytes() for path in out.glob("*.png")}
    assert {path.name.split("-")[0] for path in out.glob("*.png")} == set(NAMES)
    text = " ".join(report.texts)
    at = saved(out, "noise").sel(noise=0.01)
    assert f"Least squares lies at {number((at['error'] / at['bound']).min())} times the Cramér–Rao bound" in text
    assert "Which back end to choose" in report.texts
    assert not re.search(r"\b(nan|inf)\b|xarray", text, re.I)


MARKUP = '<script>alert("x & y")</script> |a| *b* [c](d)'
TOY = f'''
"""Squares <b>.

What <i> is measured.
"""
import pandas as pd

from studies._drawing import panels

calls, stop_at = [], None


def square(n):
    if n == stop_at:
        raise KeyboardInterrupt
    calls.append(n)
    return n**2


def compute(run):
    return run.sweep(square, n=run.pick([1, 2], [1, 2, 3, 4]))


def findings(data):
    return [f"The sum is {{int(data['value'].sum())}}.", {MARKUP!r}]


def figures(data):
    return {{{MARKUP!r}: panels(1, 1, 1)[0]}}


def tables(data):
    return {{{MARKUP!r}: pd.DataFrame({{{MARKUP!r}: [{MARKUP!r}]}})}}


def advice(data):
    return [({MARKUP!r}, "any", "none")]
'''


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A command line whose only studies are `toy` and one that lacks its extra."""
    (folder := tmp_path / "modules").mkdir()
    (folder / "toy.py").write_text(TOY, "utf-8")
    (folder / "absent.py").write_text('"""Absent."""\nEXTRA = "no_such_module"\n')
    monkeypatch.setattr(studies, "__path__", [str(folder)])
    yield lambda *arguments: main([*arguments, "--out", str(tmp_path)])
    for name in ("toy", "absent"):
        sys.modules.pop(f"studies.{name}", None)
        vars(studies).pop(name, None)


def test_a_stopped_run_goes_on_where_it_stopped(toy, tmp_path, capsys):
    assert toy("absent") == 0
    module = sys.modules["studies.toy"]
    module.stop_at = 3
    assert toy() == 130
    assert module.calls == [1, 2]
    assert not (tmp_path / "toy.nc").exists()
    module.stop_at = None
    assert toy() == 0
    assert module.calls == [1, 2, 3, 4]
    assert "with 2 saved cases" in capsys.readouterr().out
    assert linbc.load(tmp_path / "toy.nc")["value"].values.tolist() == [1, 4, 9, 16]


def test_quick_and_fresh_runs_compute_their_own_cases(toy, tmp_path):
    assert toy() == toy("--quick") == toy("--quick") == toy("--fresh") == 0
    assert sys.modules["studies.toy"].calls == [1, 2, 3, 4, 1, 2, 1, 2, 3, 4]
    assert saved(tmp_path, "toy").sizes["n"] == 2
    assert "The sum is 30." in Report(tmp_path).texts


def test_a_case_is_computed_again_when_its_code_changes(tmp_path):
    def case(n):
        return n + 1

    assert Run(tmp_path, True).case(case, n=1)["value"] == 2

    def case(n):
        return n + 2

    assert Run(tmp_path, True).case(case, n=1)["value"] == 3


def test_a_real_study_resumes_to_the_same_dataset(out):
    run = Run(out / "cases" / "noise-quick", True)
    assert noise.compute(run).equals(saved(out, "noise"))
    assert sorted(run.resumed) == sorted(run.folder.glob("*.nc"))


def test_the_report_shows_markup_as_text(toy, tmp_path):
    assert toy() == 0
    report = Report(tmp_path)
    assert not {"script", "b", "i"} & {tag for tag, _ in report.tags}
    # A finding, two captions, a column's name, its cell and the advice.
    assert report.texts.count(MARKUP) == 6
    assert report.attributes("img", "alt") == [MARKUP]
    assert {"Squares <b>", "What <i> is measured."} <= set(report.texts)


def test_a_study_without_its_extra_says_how_to_install_it(toy, tmp_path):
    assert toy() == 0
    assert any('pip install ".[no_such_module]"' in text for text in Report(tmp_path).texts)


def test_the_docs_are_rewritten_after_their_marker_from_saved_data(toy, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"# Kept\n\n{START}\n\nstale\n", "utf-8")
    assert toy() == toy("--docs", str(page)) == 0
    text = page.read_text("utf-8")
    assert text.startswith(f"# Kept\n\n{START}\n\n")
    assert "stale" not in text
    assert "- The sum is 30.\n" in text
    assert not re.search(r"(?<!\\)<(script|b|i)>", text)
    assert len(re.split(r"(?<!\\)\|", text.splitlines()[-1])) == 5
    assert (tmp_path / "images" / "study-toy.png").read_bytes() == (tmp_path / "toy-1.png").read_bytes()
    assert toy("--docs", str(page)) == 0
    assert page.read_text("utf-8") == text
    assert sys.modules["studies.toy"].calls == [1, 2, 3, 4]


def test_the_docs_keep_the_sections_of_other_studies_and_can_show_tables(tmp_path):
    def section(name, finding):
        table = pd.DataFrame({"error": [3.14159e-7, np.nan]}, pd.Index([6, 16], name="modes"))
        advice = [(f"when {name}", finding, "")]
        return Section(name, name, [], [finding], {"A": b"1", "B": b"2"}, {"Errors": table}, advice, "", name == "b")

    page = tmp_path / "page.md"
    page.write_text(START, "utf-8")
    write_docs([section("a", "first"), section("b", "first")], ["a", "b"], page, False)
    before = page.read_text("utf-8")
    assert before.count("| modes | error |\n| --- | --- |\n| 6 | 3.14e-7 |\n| 16 | – |") == 2
    assert {path.stem for path in (tmp_path / "images").iterdir()} == {"study-a", "study-b", "study-b-2"}
    write_docs([section("a", "second")], ["a", "b"], page, False)
    assert page.read_text("utf-8") == before.replace("- first", "- second", 1).replace("a | first", "a | second")


def test_mistakes_on_the_command_line_are_explained(toy, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("# No marker\n")
    assert toy("tyo") == 1
    assert "there is no study 'tyo': choose from absent, toy" in capsys.readouterr().err
    assert toy("--docs", str(page)) == 1
    assert "holds no full study" in capsys.readouterr().err
    assert toy("toy", "--docs", str(page)) == 1
    assert "does not say where the findings go" in capsys.readouterr().err
    assert page.read_text() == "# No marker\n"


def test_numbers_are_rounded_for_reading():
    assert [number(value) for value in (0, 0.01349, 254, 3.14e-7, 9.99e-4)] == ["0", "0.013", "250", "3.1e-7", "1.0e-3"]
    assert [percent(0.1937, 4), percent(9.7e-5), percent(1.2e-11)] == ["19.37 %", "0.0097 %", "1.2e-9 %"]
