import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.linear import Linear
from mortgrid.models.naive import Naive
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import evaluated
from mortgrid.models.shared.jump_off import JumpOffRule, ProjectedPath
from mortgrid.models.target import Target
from tests.windows import windows

seeds = st.integers(0, 999)


def noisy(seed, years=12, ages=7):
    random = np.random.default_rng(seed)
    return random.normal(size=(2, years, ages)) - np.arange(years)[:, None] * random.normal(
        size=ages
    )


@given(seeds, st.integers(2, 40), st.integers(1, 120), st.floats(0.01, 0.999))
def test_the_leading_vector_is_lapacks_however_close_the_second(seed, rows, columns, ratio):
    noise = np.random.default_rng(seed).normal(size=(rows, columns))
    u, s, vt = np.linalg.svd(noise - noise.mean(axis=0), full_matrices=False)
    matrix = u * np.where(s > 1e-9, ratio ** np.arange(s.size), 0) @ vt + 5
    vector = principal_components(matrix[None], 1)[2][0, :, 0]
    np.testing.assert_allclose(vector * np.sign(vector @ u[:, 0]), u[:, 0], atol=1e-9)


@given(seeds, st.integers(1, 4), st.sampled_from(["drift", "regression"]))
def test_lee_carter_extrapolates_a_truncated_svd(seed, components, trend):
    z = noisy(seed)
    fit = LeeCarter(components=components, trend=trend).forecast(windows(z), 5)
    u, s, vt = np.linalg.svd(z[1] - z[1].mean(axis=0), full_matrices=False)
    fitted = z[1].mean(axis=0) + (u * s)[:, :components] @ vt[:components]
    years = np.arange(-11, 1) if trend == "regression" else np.array([-11, 0])
    slope, level = np.polyfit(years, fitted[years - 1], 1)
    np.testing.assert_allclose(fit.fitted_values()[1], fitted, atol=1e-8)
    np.testing.assert_allclose(fit.values[1], level + np.arange(6)[:, None] * slope, atol=1e-8)


@given(seeds, st.sampled_from(["drift", "regression"]))
def test_linear_is_a_line_through_each_age(seed, trend):
    z = noisy(seed)
    years = np.arange(-11, 1) if trend == "regression" else np.array([-11, 0])
    slope, level = np.polyfit(years, z[0, years - 1], 1)
    fit = Linear(trend=trend).forecast(windows(z), 5)
    whole = np.concatenate([fit.fitted_values()[0, :-1], fit.values[0]])
    np.testing.assert_allclose(whole, level + np.arange(-11, 6)[:, None] * slope, atol=1e-9)


def test_loadings_that_sum_to_zero_give_a_finite_fit():
    b, years = np.array([1.0, -1, 2, -2]), np.arange(14.0)[:, None]
    fit = LeeCarter().forecast(windows((years[:10] * b)[None]), 4)
    np.testing.assert_allclose(fit.values[0], years[9:] * b, atol=1e-9)
    (_, bx), (_, kt) = (evaluated(fit.parameters)[name] for name in ("bx", "kt"))
    np.testing.assert_allclose(bx[0, 0], -b / np.linalg.norm(b))
    assert kt[0, -1] < kt[0, 0]


def test_rates_that_never_change_are_forecast_to_stay():
    fit = LeeCarter().forecast(windows(np.full((1, 8, 5), -3.0)), 3)
    assert (fit.values == -3).all()
    assert all(np.isfinite(values).all() for _, values in evaluated(fit.parameters).values())


def test_the_jump_off_rules_follow_their_definitions():
    z = noisy(3)
    fit = LeeCarter(trend="regression").forecast(windows(z), 8)
    p = fit.values[0]

    def mean(n):
        return p[1:] - p[0] + z[0, -n:].mean(axis=0) + (n - 1) / 2 * (p[1] - p[0])

    observed, weight = p[1:] - p[0] + z[0, -1], np.array([[0, 0.25, 0.5, 0.75, 1, 1, 1, 1]]).T
    expected = {
        "fitted": p[1:],
        "observed": observed,
        "mean4": mean(4),
        "residual3": p[1:] + (z - fit.fitted_values())[0, -3:].mean(axis=0),
        "blend": observed + weight * (mean(5) - observed),
    }
    for label, forecast in expected.items():
        shift = JumpOffRule.parse(label).shift(ProjectedPath(z, fit.values, fit.fitted_values))
        np.testing.assert_allclose(p[1:] + shift[0], forecast, atol=1e-12, err_msg=label)


def test_naive_stays_at_the_last_year():
    z = noisy(1)
    assert (Naive().forecast(windows(z), 4).values == z[:, -1:]).all()


def test_target_moves_each_improvement_linearly_to_the_long_term_rate():
    slopes = np.array([-0.04, 0.02])
    z = (np.arange(10)[:, None] * slopes)[None]
    path = Target(long_term_rate=0.015, convergence_years=4).forecast(windows(z), 7).values[0]
    np.testing.assert_allclose(path[0], z[0, -1])
    np.testing.assert_allclose(np.diff(path, axis=0)[1], (slopes + np.log(0.985)) / 2)
    np.testing.assert_allclose(np.exp(np.diff(path, axis=0)[3:]), 0.985)


@pytest.mark.parametrize("label", ["mean", "mean0", "median3", "residual-1", "observed2"])
def test_a_malformed_rule_is_refused(label):
    with pytest.raises(ValueError, match="unknown jump-off rule"):
        JumpOffRule.parse(label)
