import numpy as np
import pytest

from mortgrid.analysis.elimination import elimination_p_values


def p_values_of_arch(losses, block, statistic):
    from arch.bootstrap import MCS

    method = {"range": "r", "max": "max"}[statistic]
    test = MCS(losses, 0.05, 1000, block, method, "circular", seed=0)
    test.compute()
    return test.pvalues.sort_index().to_numpy().ravel()


@pytest.mark.parametrize(
    ("years", "methods", "block", "statistic"),
    [
        (6, 2, 1, "range"),
        (23, 5, 4, "range"),
        (40, 20, 20, "range"),
        (23, 5, 4, "max"),
        (41, 61, 13, "max"),
    ],
)
def test_the_p_values_are_exactly_those_of_arch(years, methods, block, statistic):
    random = np.random.default_rng(years)
    losses = random.gamma(2, size=(years, methods)) + random.uniform(0, 1, methods)
    expected = p_values_of_arch(losses, block, statistic)
    assert ((expected > 0) & (expected < 1)).any()
    assert elimination_p_values(losses, block, statistic, 1000, 0).tolist() == expected.tolist()


def test_whole_numbers_which_tie_give_the_p_values_of_arch():
    losses = np.random.default_rng(1).poisson(3, (21, 4)).astype(float)
    expected = p_values_of_arch(losses, 6, "range")
    assert elimination_p_values(losses, 6, "range", 1000, 0).tolist() == expected.tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("statistic", ["range", "max"])
def test_a_method_that_is_always_worse_by_the_same_amount_is_ruled_out(statistic):
    losses = np.arange(8.0)[:, None] + [1, 0, 2]
    assert elimination_p_values(losses, 2, statistic, 1000, 0).tolist() == [0, 1, 0]
