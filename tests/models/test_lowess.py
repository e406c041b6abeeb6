import numpy as np
import pytest

from mortgrid.models.numerics.lowess import lowess


@pytest.mark.parametrize("size", [2, 3, 5, 30, 31, 45, 46, 900])
@pytest.mark.parametrize("share", [0.3, 2 / 3, 1])
def test_it_equals_that_of_statsmodels(size, share):
    from statsmodels.nonparametric.smoothers_lowess import lowess as reference

    random = np.random.default_rng(size)
    x, y = random.uniform(40, 85, size), abs(random.normal(size=size))
    targets = np.linspace(x.min(), x.max(), 50)
    expected = reference(y, x, frac=share, it=0, xvals=targets)
    np.testing.assert_allclose(lowess(x, y, targets, share), expected, rtol=0, atol=1e-10)


def test_a_line_is_its_own_smooth():
    x, targets = np.arange(20.0) ** 1.5, np.array([0, 7.5, 90])
    np.testing.assert_allclose(lowess(x, 3 - 2 * x, targets, 0.5), 3 - 2 * targets, atol=1e-10)


def test_neighbours_with_one_x_give_their_mean():
    x, y = np.array([60.1, 60.1, 60.1, 80]), np.array([1.0, 2, 6, 100])
    assert lowess(x, y, np.array([60.1, 65]), 1) == pytest.approx([3, 3])
