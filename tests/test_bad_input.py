"""Bad input on the main path gets an error with its cause and its remedy.

Coefficients, domains, a solver's sources, recorded pulses, tables and files have such tests beside their others.
"""

import numpy as np
import pytest
import xarray as xr

from linbc import (
    FD4,
    AccuracyWarning,
    Chebyshev,
    InputError,
    Medium,
    Solver,
    control,
    design,
    reconstruct,
    relative_error,
    simulate,
)

LINE = Medium((-1, 1))
GRADED = Medium((-1, 1), rho=lambda x: 1 + x / 10)
METHODS = ["direct", "least-squares", "nonlinear"]


def wave(x):
    return 1e-3 * np.sin(np.pi * x)


def spoiled(data, name, value=np.nan):
    array = data[name].copy()
    array.values.flat[array.size // 2] = value
    return data.assign({name: array})


@pytest.fixture(scope="module")
def survey():
    return design(LINE, 3)


@pytest.fixture(scope="module")
def data(survey):
    return simulate(survey, rho=lambda x: 1 + wave(x))


def test_the_error_is_a_value_error():
    assert issubclass(InputError, ValueError)


@pytest.mark.parametrize(
    ("background", "modes", "options", "message"),
    [
        ((-1, 1), 3, {}, "expected a linbc.Medium, such as"),
        (LINE, 0, {}, "modes must be a whole number of at least 1"),
        (LINE, 2.5, {}, "modes must be a whole number"),
        (LINE, 3, {"T": 1.5}, "T = 1.5 is too short.*use T ≥ 4"),
        (Medium([(0, 1)] * 2), 1, {"T": 1.2}, "too short.*1.414 to cross"),
        (LINE, 3, {"T": np.nan}, "T must be a positive, finite"),
        (LINE, 3, {"dt": 0}, "dt must be a positive, finite"),
        (LINE, 40, {"dt": 0.05}, "too coarse.*dt ≤.*fewer modes"),
        (LINE, 3, {"dt": 0.5, "controls": "paper"}, "too coarse.*dt ≤"),
        (LINE, 3, {"series": "cosin"}, "did you mean 'cosine'"),
        (LINE, 3, {"form": "integrate"}, "did you mean 'integrated'"),
        (LINE, 3, {"controls": "smoth"}, "did you mean 'smooth'"),
        (LINE, 10**6, {}, "GB of memory.*fewer modes"),
        (LINE, 3, {"dt": 1e-12}, "GB of memory.*fewer modes or samples"),
        (GRADED, 3, {"dt": 1e-12}, "GB of memory.*fewer modes or samples"),
        (GRADED, 700, {}, "1,024 on an axis.*fewer modes"),
        (GRADED, 10**10, {}, "limit is 12,000.*fewer modes"),
        (Medium([(0, 1)] * 3, q=1), 30, {"probes": "cgo"}, "limit is 12,000.*fewer modes"),
    ],
)
def test_design_refuses(background, modes, options, message):
    with pytest.raises(InputError, match=message):
        design(background, modes, **options)


def test_a_step_that_barely_holds_the_modes_warns():
    with pytest.warns(AccuracyWarning, match="limits the controls.*lower dt"):
        design(LINE, 32, dt=0.05)


@pytest.mark.parametrize("q", [-1, -3])
def test_slow_growth_is_solved(q):
    result = reconstruct(simulate(design(Medium((-1, 1), q=q), 2), rho_dot=wave))
    assert relative_error(result.rho_dot, wave) < 1e-3


@pytest.mark.parametrize("q", [-4, -30, -3e5])
def test_fast_growth_is_refused(q):
    with pytest.raises(InputError, match=r"negative q.*shorten T or raise q"):
        design(Medium((-1, 1), q=q), 2)


def test_fast_growth_cannot_be_controlled():
    with pytest.raises(InputError, match=r"negative q.*shorten T or raise q"):
        control(Medium((-1, 1), q=-300), np.cos)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of rho_dot"),
        ({"rho": 1, "rho_dot": 1}, "exactly one of rho_dot"),
        ({"rho_dot": 1, "difference": True}, "give rho"),
        ({"rho": lambda x: x}, "rho must be positive.*reaches -1"),
        ({"rho": np.inf}, "rho is not finite.*remove"),
        ({"rho_dot": np.nan}, "rho_dot is not finite.*remove"),
        ({"rho_dot": 1, "noise": -0.01}, "fraction of the RMS, such as"),
        ({"rho_dot": 1, "noise": [0, np.nan]}, "fraction of the RMS, such as"),
        ({"rho_dot": 1, "noise": 0.01, "seed": -1}, "seed must be a whole number"),
        ({"rho_dot": 1, "discretization": "furier"}, "did you mean 'fourier'"),
    ],
)
def test_simulate_refuses(survey, options, message):
    with pytest.raises(InputError, match=message):
        simulate(survey, **options)


def test_simulate_refuses_a_bad_survey(survey):
    with pytest.raises(InputError, match=r"source holds NaN.*repair or drop"):
        simulate(spoiled(survey, "source"), rho_dot=1)
    with pytest.raises(InputError, match=r"expected a dataset.*from design"):
        simulate(survey.source, rho_dot=1)


def test_responses_that_cannot_fit_are_refused():
    with pytest.raises(InputError, match=r"GB of memory.*fewer noise levels"):
        simulate(design(LINE, 3, dt=1e-3), rho_dot=1, noise=np.zeros(10**7))


def test_too_few_points(survey):
    with pytest.raises(InputError, match="at least 8"):
        Solver(LINE, Chebyshev(4))
    with pytest.warns(AccuracyWarning, match=r"FD4\(8\) under-resolves.*raise n"):
        simulate(survey, rho_dot=wave, discretization=FD4(8))


BAD_DATA = {
    "no dataset": (lambda d: d.response, "expected a dataset.*from design, read_shots or load"),
    "no source": (lambda d: d.drop_vars("source"), "variable source"),
    "no response": (lambda d: d.drop_vars("response"), r"no response.*survey\.assign"),
    "two responses": (lambda d: d.assign(response_dot=d.response), "both.*drop one"),
    "half a background": (lambda d: d.drop_vars("background_rho"), "lacks background_rho.*keep all"),
    "no records": (lambda d: d.isel(probe=[]), "empty.*at least one record"),
    "NaN in the source": (lambda d: spoiled(d, "source"), "source holds NaN.*repair or drop"),
    "only NaN": (lambda d: d.assign(response=d.response * np.nan), "response.*holds NaN.*cut short"),
    "an infinite baseline": (lambda d: d.assign(baseline=d.baseline + np.inf), "baseline holds NaN or infinite"),
    "complex": (lambda d: d.assign(response=1j * d.response), "must be real.*as records"),
    "one probe's responses": (lambda d: d.assign(response=d.response[0].drop_vars("lam")), "the source's dimensions"),
    "transposed response": (lambda d: d.assign(response=(tuple("abcd"), d.response.values.T)), "neither transposed"),
    "transposed record": (lambda d: d.rename(t="b").rename(boundary="t").rename(b="boundary"), "not transposed"),
    "cut response": (lambda d: d.assign(response=d.response.isel(t=slice(-10))), "NaN.*cut short"),
    "cut start": (lambda d: d.isel(t=slice(10, None)), "do not cut the start"),
    "cut end": (lambda d: d.isel(t=slice(30)), "record is cut.*keep all of its samples"),
    "one sensor": (lambda d: d.isel(boundary=[0]), "keep all sensors"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", BAD_DATA)
def test_every_method_refuses(data, fault, method):
    change, message = BAD_DATA[fault]
    bad = change(data)
    with pytest.raises(InputError, match=message):
        reconstruct(bad, method=method)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.isel(t=slice(-1)), "record is cut.*keep all of its samples"),
        (lambda d: d.isel(t=slice(None, None, 8)), "not those that were designed.*restore"),
        (lambda d: d.isel(probe=0), "select with a list or a slice"),
        (lambda d: d.isel(part=[0]), "needs its dimensions probe and part"),
    ],
)
def test_the_direct_method_needs_whole_controls(data, change, message):
    with pytest.raises(InputError, match=message):
        reconstruct(change(data))


def test_the_error_of_a_whole_result_is_refused(data):
    with pytest.raises(InputError, match="one of its variables"):
        relative_error(reconstruct(data), wave)


def test_least_squares_does_without_the_last_samples(data):
    result = reconstruct(data.isel(t=slice(-10)), method="least-squares")
    assert relative_error(result.rho_dot, wave) < 0.01


@pytest.mark.parametrize("change", [lambda a: a.swapaxes(1, 3), lambda a: a[..., ::-1]], ids=["axes", "ends"])
def test_a_swap_that_keeps_the_shape_warns(survey, change):
    traces = simulate(survey, rho_dot=wave).response_dot
    with pytest.warns(AccuracyWarning, match="misfit"):
        reconstruct(survey.assign(response_dot=(traces.dims, change(traces.values))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "least_squares"}, "did you mean 'least-squares'"),
        ({"series": "furier"}, "did you mean 'fourier'"),
        ({"form": "papers"}, "did you mean 'paper'"),
        ({"discretization": "cheb"}, "did you mean 'chebyshev'"),
        ({"form": "paper"}, 'second measurement.*design with form="paper"'),
        ({"form": "paper", "method": "nonlinear"}, "applies only.*leave it out"),
        ({"checkpoint": "fit.nc"}, "apply only.*leave them out"),
        ({"noise_std": -1}, "noise_std must be a number of at least 0"),
        ({"modes": 10**6}, "reach 3 modes.*ask for fewer"),
        ({"modes": 10**6, "method": "least-squares"}, "GB of memory.*fewer modes"),
        ({"modes": 10**6, "method": "nonlinear"}, "GB of memory.*fewer modes"),
    ],
)
def test_reconstruct_refuses(data, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(data, **options)


def test_modes_far_beyond_helmholtz_probes_are_refused():
    with pytest.raises(InputError, match=r"reach \d modes, not 1000000000: ask for fewer"):
        reconstruct(simulate(design(GRADED, 2), rho_dot=wave), modes=10**9)


@pytest.mark.parametrize("modes", [3, 10])
@pytest.mark.parametrize(("name", "medium"), [("response_dot", {"rho_dot": wave}), ("response", {"rho": 1.001})])
def test_samples_that_were_reshaped_out_of_order_are_flagged(name, medium, modes):
    data = simulate(design(LINE, modes), **medium)
    scrambled = data.assign({name: data[name].copy(data=data[name].values.T.reshape(data[name].shape))})
    with pytest.warns(AccuracyWarning) as caught:
        reconstruct(scrambled)
    assert any("reshaped out of order" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_short_record_on_a_square_is_refused(method):
    data = simulate(design(Medium([(0, 1)] * 2), 1, tolerance=1e-3), rho_dot=1.0)
    with pytest.raises(InputError, match=r"too short.*record for longer"):
        reconstruct(data.sel(t=slice(0.9)).drop_attrs(), modes=1, method=method)


def test_a_record_that_ends_as_its_sources_begin_is_refused():
    data = simulate(design(Medium([(0, 1)] * 2), 1, tolerance=1e-3), rho_dot=1.0)
    with pytest.raises(InputError, match="holds no echo"):
        reconstruct(data.isel(t=slice(10)).drop_attrs(), modes=1, method="nonlinear")


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_contrast_that_the_misfit_does_not_show_is_flagged(method):
    data = simulate(design(LINE, 4), rho=lambda x: 1 + 0.1 * np.sin(3 * np.pi * x))
    with pytest.warns(AccuracyWarning, match="the linearization errs.*nonlinear"):
        assert reconstruct(data, method=method).misfit < 0.3


def test_a_pulse_of_your_own_that_is_sampled_too_coarsely_is_flagged():
    t = np.linspace(0, 4, 41)
    shots = xr.Dataset({"source": (("t", "boundary"), np.outer(np.exp(-(((t - 1) / 0.05) ** 2)), [1, 0]))}, {"t": t})
    with pytest.warns(AccuracyWarning, match="under-samples the source"):
        simulate(shots, rho_dot=wave, background=LINE)
