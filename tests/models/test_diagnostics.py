import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.speed.samplers import arviz
from mortgrid.models.mcmc.diagnostics import has_converged, r_hat_and_ess, raftery_lewis


def chains(phi, length=1000, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal((4, length)))


@pytest.mark.parametrize("phi", [-0.3, 0, 0.5, 0.9])
@pytest.mark.parametrize("length", [500, 1001])
def test_r_hat_and_the_effective_size_are_arvizs(phi, length):
    draws = np.exp(chains(phi, length))
    r_hat, ess = r_hat_and_ess(draws[None])
    assert r_hat.item() == pytest.approx(arviz.rhat(draws), abs=1e-3)
    assert ess.item() == pytest.approx(arviz.ess(draws), rel=0.03)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda draws: draws + np.array([[0], [0], [0], [1.5]]),
        lambda draws: draws * np.array([[1], [1], [1], [4]]),
        lambda draws: draws + np.linspace(0, 3, 1000),
        lambda draws: draws * np.array([[1], [1], [1], [0]]),
        lambda draws: np.where(draws > 3, np.nan, draws),
        lambda draws: chains(0.99),
    ],
    ids=["apart", "wider", "drifting", "stuck", "not a number", "slow"],
)
def test_one_bad_parameter_is_no_convergence(spoil):
    good = chains(0.3)
    assert has_converged(np.array([good, good]))
    assert not has_converged(np.array([good, spoil(good)]))


def test_independent_draws_need_raftery_and_lewiss_3746():
    length, factor = raftery_lewis(chains(0, 100_000))
    assert length == pytest.approx(3746, rel=0.02)
    assert factor == pytest.approx(1, abs=0.02)


def test_a_chain_that_lingers_needs_longer_by_its_autocorrelation_time():
    """Each draw is new with the chance 1/5, so the time is 9."""
    random = np.random.default_rng(1)
    latest = np.where(random.random((4, 200_000)) < 0.2, np.arange(200_000), 0)
    draws = np.take_along_axis(chains(0, 200_000), np.maximum.accumulate(latest, axis=1), axis=1)
    assert raftery_lewis(draws)[1] == pytest.approx(9, rel=0.06)
