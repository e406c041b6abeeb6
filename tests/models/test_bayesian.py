"""The Bayesian models: what their samplers recover, and how they forecast."""

import shutil

import numpy as np
import pytest
import xarray as xr

import mortgrid
from benchmarks.evidence.own_data import five_year_levels
from benchmarks.speed import jags, samplers
from benchmarks.speed.samplers import arviz
from mortgrid.errors import InputError
from mortgrid.models import bayes_loglog
from mortgrid.models.bayes_linear import BayesLinear
from mortgrid.models.bayes_loglog import BayesLogLog
from mortgrid.models.mcmc import double_logistic, linear, loglog
from mortgrid.models.mcmc.double_logistic import Gains, expected_gain
from mortgrid.models.un_double_logistic import UNDoubleLogistic
from mortgrid.status import Status
from tests.commands import need
from tests.windows import windows

T = np.arange(1, 31)[:, None]
WINDOW = {"country": "SIM_STEADY", "sex": "male", "years": (1961, 1990)}


def assert_recovered(draws, truth):
    """Each lies within four posterior SDs, and the posterior is far tighter than any prior."""
    for name, value in truth.items():
        mean, sd = draws[name].mean(axis=(0, 1)), draws[name].std(axis=(0, 1))
        assert (abs(mean - value) < 4 * sd).all(), name
        assert np.mean(sd) < 0.5 * np.mean(np.abs(value)), name


@pytest.mark.slow
def test_the_linear_sampler_recovers_its_parameters():
    random = np.random.default_rng(1)
    truth = {"mu1": 0.02, "mu2": -5e-4, "omega1": 0.01, "omega2": 4e-4, "correlation": -0.6}
    both = -0.6 * 0.01 * 4e-4
    betas = random.multivariate_normal([0.02, -5e-4], [[1e-4, both], [both, 1.6e-7]], 100).T
    rho = betas[0] + betas[1] * T + random.normal(0, 0.005, (30, 100))
    draws = linear.sample(rho, 4, 500, 1, random)
    assert_recovered(draws, {**truth, "sigma": 0.005, "beta1": betas[0], "beta2": betas[1]})


@pytest.mark.slow
def test_the_loglog_sampler_recovers_its_parameters():
    random, theta = np.random.default_rng(2), np.tile([[-3.5], [-0.3]], 100)
    betas = theta + [[0.3], [0.1]] * random.standard_normal(theta.shape)
    rho = np.exp(betas[0]) * T ** betas[1] + random.normal(0, 0.002, (30, 100))
    draws = loglog.sample(rho, theta, 4, 500, 1, random)
    truth = {"sigma": 0.002, "sigma1": 0.3, "sigma2": 0.1, "beta1": betas[0], "beta2": betas[1]}
    assert_recovered(draws, truth)


def next_gains(levels, draws, random):
    """Draws of the world's parameters, and of the gain to come in each population."""
    gains = Gains(levels[:, :-1], np.diff(levels), np.ones_like(levels[:, 1:]))
    world, _ = double_logistic.sample_world(gains, 4, draws, 30, random)
    found = []
    for at, last in enumerate(levels[:, -1]):
        own = Gains(*(values[at : at + 1] for values in vars(gains).values()))
        theta = double_logistic.sample_population(own, world, random)
        found.append(expected_gain(last, np.moveaxis(theta, -1, 0)))
    return {"omega": world[..., -1], "next_gain": np.stack(found, axis=-1)}, world


@pytest.mark.slow
def test_the_uns_sampler_recovers_the_noise_and_each_populations_gain():
    random = np.random.default_rng(3)
    levels, theta = five_year_levels(random, 30, 11)
    draws, _ = next_gains(levels, 100, random)
    assert_recovered(draws, {"omega": 0.4, "next_gain": expected_gain(levels[:, -1], theta)})


def test_the_double_logistic_passes_the_shares_that_define_it():
    theta = np.array([20, 10, 100, 10, 4, 0.5])
    gains = expected_gain(np.array([20, 25, 30, 80, 130, 140, 400]), theta)
    np.testing.assert_allclose(gains, [0.4, 2, 3.6, 4, 4 - 0.35, 0.5 + 0.35, 0.5], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bayes_linear", "bayes_loglog"])
def test_bohk_and_raus_posteriors_are_those_of_jags(shared, kind):
    need(shutil.which("jags"), "the program jags")
    rho = samplers.improvement("GBR_NP", ages=(40, 89))
    draws, _ = samplers.ours(kind, rho)
    others, _ = samplers.theirs(kind, rho, [*draws], 2)
    assert samplers.effective_sizes(others).min() > 100
    z = samplers.differences(draws, others)
    assert abs(z).max() < 4.5
    assert np.mean(z**2) < 1.5
    # The check can fail: other data is told apart.
    assert abs(samplers.differences(samplers.ours(kind, 1.05 * rho)[0], others)).max() > 4.5


@pytest.mark.slow
def test_the_uns_posterior_is_that_of_jags():
    need(shutil.which("jags"), "the program jags")
    random = np.random.default_rng(4)
    levels, _ = five_year_levels(random, 8, 7)
    draws, world = next_gains(levels, 2000, random)
    data = {"level": levels, "gain": np.diff(levels), "count": 8, "periods": 6, "allowed": [1] * 9}
    data["prior_mean"] = [13.2183, 40.9121, 9.4620, 22.1044, 2.7478, 0.6270]
    data["prior_sd"] = [12.2311, 7.8385, 13.7835, 5.6280, 2.7677, 0.0714]
    data["tau"] = [19.1568, 22.4103, 14.8666, 21.5181, 2.7678, 0.2650]
    data["upper"] = [100, 100, 50, 100, 10, 0.653]
    start = [10, 35, 8, 18, 3, 0.5]
    first = {"world": start, "p": np.tile(start, (8, 1))}
    draws |= {"world": world[..., :6], "spread": world[..., 6:12]}
    others, _ = jags.run(jags.DOUBLE_LOGISTIC, data, [*draws], 2000, thinning=10, first=first)
    assert samplers.effective_sizes(others).min() > 100
    assert abs(samplers.differences(draws, others)).max() < 4.5


def falling(rate, seed=0):
    """Log rates (window, year, age) that fall steadily."""
    return -4 - rate * T[None] + np.random.default_rng(seed).normal(0, 1e-5, (1, 30, 6))


def yearly_falls(model, history, horizon):
    return 1 - np.exp(np.diff(model.forecast(history, horizon).values[0, :, 0]))


@pytest.mark.parametrize("kind", [BayesLinear, BayesLogLog])
@pytest.mark.parametrize(("rate", "held"), [(0.02, 0.02), (0.06, 0.035), (0.002, 0.005)])
def test_improvement_goes_on_within_its_bounds(kind, rate, held):
    model = kind(floor=0.001) if kind is BayesLogLog else kind()
    np.testing.assert_allclose(yearly_falls(model, windows(falling(rate)), 10), held, atol=1e-4)


@pytest.mark.parametrize("transition", [4, 20])
def test_the_references_weight_rises_linearly_and_then_stays(transition):
    model = BayesLinear(reference=["A", "B"], transition_years=transition)
    reference = model.learn(windows(np.vstack([falling(0.025, 1), falling(0.035, 2)])))
    own = windows(falling(0.01))
    object.__setattr__(own, "learned", [reference])
    weight = np.minimum(np.arange(30) / transition, 1)
    np.testing.assert_allclose(yearly_falls(model, own, 30), 0.01 + 0.02 * weight, atol=1e-4)


def test_a_floor_of_zero_leaves_out_the_rates_with_no_logarithm():
    rho = 0.03 * T**-0.2 * np.ones(2)
    rho[[3, 7], 0] = -0.01
    np.testing.assert_allclose(BayesLogLog(floor=0).theta(rho).T, [[np.log(0.03), -0.2]] * 2, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bayes_linear", "bayes_loglog", "un_double_logistic"])
def test_arviz_reads_a_fit_and_agrees_with_its_diagnostics(simulated, kind):
    fit = mortgrid.fit(simulated, kind, **WINDOW)
    theirs = arviz.summary(fit.mortgrid.draws(), kind="diagnostics", round_to="none")
    theirs = theirs.loc[fit.parameter.values]
    np.testing.assert_allclose(fit.r_hat, theirs.r_hat, atol=2e-3)
    np.testing.assert_allclose(fit.ess, theirs.ess_bulk, rtol=0.05)
    assert (fit.run_length > 1000).all()
    assert fit.mortgrid.plot.parameters().axes


def test_only_a_bayesian_fit_has_draws(simulated):
    with pytest.raises(InputError, match="for a Bayesian model"):
        mortgrid.fit(simulated, "lee_carter", **WINDOW).mortgrid.draws()


def test_chains_that_are_too_short_give_no_forecast(simulated, validate, monkeypatch):
    monkeypatch.setattr(bayes_loglog, "LENGTH", 12)
    keys = {"countries": "SIM_STEADY", "sexes": "male", "jump_off_years": [1990, 1990]}
    cube = validate(simulated, models="bayes_loglog", quantiles=[0.5], **keys)
    assert (cube.status == Status.not_converged).all()
    assert cube.forecast.isnull().all()
    assert cube.forecast_quantile.isnull().all()
    assert not mortgrid.fit(simulated, "bayes_loglog", **WINDOW).converged


@pytest.mark.slow
def test_smoothing_leaves_less_noise_and_needs_counts(simulated):
    raw, smooth = (
        mortgrid.fit(simulated, "bayes_linear", smooth=s, **WINDOW) for s in (False, True)
    )
    assert smooth.sigma.mean() < raw.sigma.mean() / 5
    with pytest.raises(InputError, match="exposure"):
        mortgrid.fit(simulated[["mx"]], "bayes_linear", smooth=True, **WINDOW)


@pytest.mark.slow
def test_the_world_is_sampled_once_for_each_year_and_sex(simulated, validate, monkeypatch):
    sizes, learn = [], UNDoubleLogistic.learn

    def counting(model, members):
        sizes.append(len(members.values))
        return learn(model, members)

    monkeypatch.setattr(UNDoubleLogistic, "learn", counting)
    keys = {"indicators": "e0", "jump_off_years": [1990, 1992], "horizon": 5}
    cube = validate(simulated, models="un_double_logistic", **keys)
    assert sizes == [4] * 6
    one = validate(simulated, models="un_double_logistic", countries="SIM_CRISIS", **keys)
    xr.testing.assert_equal(one.forecast, cube.forecast.sel(country=["SIM_CRISIS"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": ["SIM_STEDY"]}, "reference: .*SIM_STEADY"),
        ({"bounds": [0.03, 0.01]}, "bounds"),
        ({"bounds": [0.03]}, "bounds"),
        ({"transition_years": 0}, "transition_years"),
    ],
)
def test_a_bad_option_is_named(simulated, options, message):
    with pytest.raises(InputError, match=message):
        mortgrid.validate(simulated, models={"bayes_loglog": options})
