"""Fans, plane waves on curved bodies, the user's own sensors, and the error bars of surveys."""

import numpy as np
import pytest
from scipy.special import j1

import linbc
from linbc.analysis import probe_moments
from linbc.inversion.data.corrections import prepared
from linbc.inversion.data.observations import Observations
from linbc.inversion.direct import noise
from linbc.inversion.direct.fan import FanMap, least_wavenumber
from linbc.inversion.direct.moments import Moments
from linbc.inversion.direct.surveys import _estimators
from linbc.inversion.estimate import noise_factor
from linbc.media.series import series_on
from tests.references import error, positions

BOX = linbc.Medium([(0.1, 0.14), (-0.01, 0.02)], speed=1500)
DISC = linbc.Medium(linbc.Disc((3, -1), 2), rho=4)
SQUARE = linbc.Medium([(-1, 1), (-1, 1)])


def slope(x, y):
    return 1 + 0.3 * (x - 3) * np.cos(y)


def on_circle(angles):
    return np.stack([3 + 2 * np.cos(angles), -1 + 2 * np.sin(angles)], 1)


def missed(result, truth):
    return float(linbc.relative_error(result["rho_dot"], linbc.project(truth, result)))


@pytest.fixture(scope="module")
def disc_data():
    return linbc.simulate(linbc.design(DISC, 2, tolerance=1e-4), rho_dot=slope)


@pytest.mark.parametrize(("kind", "tolerance", "beyond"), [("fourier", 1e-4, 1.0), ("cosine", 1e-9, 1.3)])
def test_a_fan_of_point_masses_gives_the_functions_values_there(kind, tolerance, beyond):
    series = series_on(BOX.body, 5, kind)
    kappa, places = beyond * least_wavenumber(series), np.array([[0.99, -0.98], [-0.3, 0.1]])
    fan = FanMap(series, kappa, tolerance)
    waves = np.exp(1j * kappa * fan.directions @ (places * BOX.box.half).T)
    expected = np.einsum("pi,pj->ijp", *map(series.values, places.T)).reshape(-1, 2) / BOX.box.jacobian
    assert error(fan(waves[:, None] * waves), expected) < tolerance


def test_the_moments_of_a_fan_on_a_disc_are_airys_pattern():
    survey = linbc.design(DISC, 1, tolerance=1e-5, lam=1.0)
    assert survey.attrs["probes"] == "fan"
    moments = probe_moments(linbc.simulate(survey, rho_dot=1.0)).values[0]
    count, theta = survey.sizes["probe"], survey["direction"].values
    found = np.einsum("aibj,i,j->ab", moments.reshape(count, 2, count, 2), [1, 1j], [1, 1j])
    xi = 2 * np.linalg.norm(theta[:, None] + theta, axis=2)
    assert error(found, 4 * np.pi * j1(2 * xi) / xi) < 1e-4


def test_a_fan_on_a_box_in_si_units_streams_and_gives_both_series():
    def truth(x, y):
        return 1e-8 * np.exp(30 * x - 50 * y)

    survey = linbc.design(BOX, 2, probes="fan", tolerance=1e-4, chunks=5)
    data = linbc.simulate(survey, rho_dot=truth).compute().chunk(probe=5)
    assert missed(linbc.reconstruct(data), truth) < 1e-4
    shuffled = data.compute().roll(probe=3, roll_coords=True)
    assert missed(linbc.reconstruct(shuffled, series="cosine", modes=1), truth) < 1e-4


def test_a_result_on_a_disc_is_zero_outside(disc_data):
    result = linbc.reconstruct(disc_data)
    assert missed(result, slope) < 1e-4
    outside = (np.hypot(result["x"] - 3, result["y"] + 1) > 2 + 1e-9).values
    assert np.array_equal(result["inside"], ~outside)
    assert not result["rho_dot"].values[outside].any()
    assert not result["rho_dot_std"].values[outside].any()
    assert (result["rho"].values[outside] == 4).all()


@pytest.mark.parametrize("probes", ["plane", "fan"])
def test_controls_on_a_lopsided_curve_start_from_rest_and_carry_the_probes_flux(probes):
    """At T the flux of e^{iκθ·x} is −κ² times its integral over the body, and at 0 the waves have not arrived."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    z = np.exp(1j * angles) + 0.25 * np.exp(-2j * angles)
    medium = linbc.Medium(linbc.Curve(np.stack([z.real, z.imag], 1)))
    survey = linbc.design(medium, 1, probes=probes, tolerance=1e-5, T=1.5 * medium.body.diameter)
    source = survey["source"].values[:, 0] + 1j * survey["source"].values[:, 1]
    kappa = np.sqrt(survey["lam"].values)
    vectors = survey["wave_vector"].values / 2 if probes == "plane" else kappa[:, None] * survey["direction"].values
    offsets, weights = medium.body.interior(20)
    flux = source[:, survey.sizes["t"] // 2] @ survey["boundary_weight"].values
    assert error(flux, -(kappa**2) * (np.exp(1j * vectors @ offsets.T) @ weights)) < 1e-5
    assert np.abs(source[:, 0]).max() < 1e-5 * np.abs(source).max()


def test_what_a_fan_cannot_do_is_refused(disc_data):
    for medium, options, words in [
        (linbc.Medium((0, 1)), {}, "two dimensions"),
        (linbc.Medium(DISC.domain, q=1), {}, "q = 0"),
        (DISC, {"lam": 0.1}, "need lam ≥ 1.2337"),
        (DISC, {"lam": [5, 6]}, "one lam"),
        (DISC, {"sensors": 1.01 * on_circle(np.arange(30))}, "off the boundary"),
    ]:
        with pytest.raises(linbc.InputError, match=words):
            linbc.design(medium, 2, probes="fan", **options)
    with pytest.raises(linbc.InputError, match="reaches 2 modes"):
        linbc.reconstruct(disc_data, modes=3)
    with pytest.raises(linbc.InputError, match="each of its directions"):
        linbc.reconstruct(disc_data.isel(probe=[0, *range(disc_data.sizes["probe"] - 1)]))
    with pytest.raises(linbc.InputError, match="probe_moments"):
        linbc.fourier_transform(disc_data)


def test_uneven_sensors_keep_their_order_and_reconstruct_alike_in_any():
    rng = np.random.default_rng(3)
    points = on_circle(rng.permutation(np.arange(40) + rng.uniform(-0.2, 0.2, 40)) * np.pi / 20)
    survey = linbc.design(DISC, 1, sensors=points, tolerance=1e-3)
    assert error(np.transpose(positions(survey)), points) < 1e-12
    assert float(survey["boundary_weight"].sum()) == pytest.approx(4 * np.pi, rel=1e-5)
    data = linbc.simulate(survey, rho_dot=slope)
    result = linbc.reconstruct(data)
    assert missed(result, slope) < 1e-2
    assert error(linbc.reconstruct(data.isel(boundary=rng.permutation(40)))["rho_dot"], result["rho_dot"]) < 1e-9


def test_a_boxs_gauss_points_give_its_own_survey():
    own = linbc.design(BOX, 1, tolerance=1e-3)
    own = own.isel(boundary=np.random.default_rng(0).permutation(own.sizes["boundary"]))
    given = linbc.design(BOX, 1, tolerance=1e-3, sensors=np.transpose(positions(own)))
    assert error(given["boundary_weight"], own["boundary_weight"]) < 1e-12
    assert error(given["source"], own["source"]) < 1e-10


def test_too_few_sensors_are_told_what_they_allow():
    points = on_circle(np.arange(28) * np.pi / 14)
    with pytest.warns(linbc.AccuracyWarning, match="allow 3 modes, not 6"):
        linbc.design(DISC, 6, sensors=points, tolerance=1e-3)
    linbc.design(DISC, 3, sensors=points, tolerance=1e-3)
    with pytest.warns(linbc.AccuracyWarning, match=r"part of the boundary.*none within 2\.8\d of \(3(\.0\d)?, -3\)"):
        half = linbc.design(DISC, 1, sensors=on_circle(np.linspace(0, np.pi, 30)), tolerance=1e-3)
    with pytest.raises(linbc.InputError, match="all around the boundary"):
        linbc.reconstruct(half.assign(response_dot=half["source"]))


def test_helmholtz_probes_are_fitted_over_the_body_alone():
    medium = linbc.Medium(DISC.domain, q=0.3)
    result = linbc.reconstruct(linbc.simulate(linbc.design(medium, 1, tolerance=1e-4), rho_dot=slope))
    assert missed(result, slope) < 1e-3
    assert result["bias"] < 1e-2


def test_a_singular_covariance_has_a_thin_factor():
    columns = 1e-12 * np.random.default_rng(0).normal(size=(7, 3))
    factor = noise_factor(columns @ columns.T)
    assert factor.shape[1] < 7
    assert error(factor @ factor.T, columns @ columns.T) < 1e-12


def _on_noise(medium, modes, seeds, **options):
    """The moments and an estimator of responses that are white noise, of another size in each record."""
    survey = linbc.design(medium, modes, tolerance=1e-2, **options)
    source, rng = survey["source"], np.random.default_rng(1)
    sigma = survey["control_rms"].copy(data=rng.uniform(0.5, 1.5, source.shape[:2]))
    traces = rng.standard_normal((seeds, *source.shape), np.float32) * sigma.values[..., None, None]
    observed = prepared(
        Observations.read(survey.assign(response_dot=(("seed", *source.dims), traces)), noise_std=sigma)
    )
    moments = Moments(observed, None)
    series, estimators, _ = _estimators(moments, observed, series_on(medium.body, modes, survey.attrs["series"]), True)
    return moments, series, estimators[0]


@pytest.mark.parametrize("probes", ["fan", "plane"])
def test_error_bars_match_the_spread_over_seeds(probes):
    moments, series, estimator = _on_noise(DISC, 1, 400, probes=probes)
    spread = np.sqrt(np.mean(series.evaluate(estimator(np.moveaxis(moments.halves, 0, -1))) ** 2, -1))
    assert error(series.deviation(*noise.propagated(moments, estimator, 0, series.size)), spread) < 0.06


@pytest.mark.parametrize(
    ("medium", "modes", "options"), [(DISC, 6, {}), (SQUARE, 6, {"series": "cosine", "probes": "plane"})]
)
def test_sampled_error_bars_match_the_exact_ones(medium, modes, options, monkeypatch):
    moments, series, estimator = _on_noise(medium, modes, 1, **options)
    factor, sampled = noise.propagated(moments, estimator, 0, series.size)
    assert sampled
    monkeypatch.setattr(noise, "_EXACT", np.inf)
    exact = series.deviation(*noise.propagated(moments, estimator, 0, series.size))
    assert error(series.deviation(factor, sampled)[series.inside], exact[series.inside]) < 0.04
