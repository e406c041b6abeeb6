"""An ensemble's weights, learned at each jump-off year from the errors that were known by then.

The errors are those of life expectancy, pooled over populations. Each horizon's weights rest on it
and on shorter ones alone, so they do not depend on how far a run looks ahead.

    stacked   The weights from 0 to 1 whose mean of the members' errors is smallest, by least
              squares. Each window counts inversely to its size, so that no crisis decides.
    best      All weight goes to the member with the least absolute error up to that horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortgrid.backtest.situation import MEMORY, SITUATIONS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule

FARTHEST = 20  # years ahead; the weights stay as they are from there on
_FEWEST_YEARS = 5  # a horizon needs errors from this many jump-off years
_OTHER_SITUATIONS = 0.1  # how much an error from another situation counts
_SMALLEST_SIZE = 0.05  # years of life expectancy
_TOWARDS_EQUAL = 1e-3  # a ridge penalty, which settles the weights of near-equal members


@dataclass(frozen=True)
class MemberErrors:
    """One population's errors from consecutive jump-off years, where all members have one."""

    errors: Floats  # (base period, rule, jump-off year, horizon, member)
    situations: Integers  # by jump-off year


@dataclass(frozen=True)
class Weights:
    """The weights that were learned for each base period and jump-off year."""

    rules: list[JumpOffRule]
    first_year: int  # of the data, at which the base periods are cut short
    by_window: dict[tuple[BasePeriod, int], Floats]  # (situation, rule, horizon, member)

    def of(
        self, period: BasePeriod, year: int, situation: int, rules: list[JumpOffRule], horizon: int
    ) -> Floats | None:
        """Return the weights (rule, horizon, member), or None if too few errors were known."""
        if (weights := self.by_window.get((period.cut_at(self.first_year), year))) is None:
            return None
        weights = weights[situation, [*map(self.rules.index, rules)]]
        return weights[:, np.arange(horizon).clip(max=weights.shape[1] - 1)]


def learn_weights(
    populations: Sequence[MemberErrors],
    period: int,
    years: Sequence[int],
    method: str,
    by_situation: bool,
) -> dict[int, Floats]:
    """Return the weights (situation, rule, horizon, member) of those `years` that have any.

    `years` and `period` are indices into the axes of the errors.
    """
    sums, is_known = _sums(populations, period, method)
    horizons = is_known.shape[2]
    others = _OTHER_SITUATIONS if by_situation else 1
    shares = others + (1 - others) * np.eye(len(SITUATIONS))
    learned = {}
    for now in years:
        known = []
        for horizon in range(1, horizons + 1):
            then = slice(max(now - horizon - MEMORY + 1, 0), max(now - horizon + 1, 0))
            if is_known[:, then, horizon - 1].sum(axis=1).max() < _FEWEST_YEARS:
                break
            known.append(
                np.einsum("st,t...->s...", shares, sums[:, :, then, horizon - 1].sum(axis=2))
            )
        if known:
            by_horizon = np.stack(known, axis=2)
            learned[now] = _stacked(by_horizon) if method == "stacked" else _best(by_horizon)
    return learned


def _sums(populations: Sequence[MemberErrors], period: int, method: str) -> tuple[Floats, Flags]:
    """Return sums over the populations, as (situation, rule, jump-off year, horizon, *members).

    With them come flags (rule, jump-off year, horizon) for where any error is known.
    """
    sums, is_known = np.zeros(()), np.zeros((), bool)
    for population in populations:
        errors = population.errors[period]
        has_all = np.isfinite(errors).all(axis=-1)
        errors = np.where(has_all[..., None], errors, 0)
        terms = abs(errors)
        if method == "stacked":
            size = terms.mean(axis=-1)[..., None, None] + _SMALLEST_SIZE
            terms = errors[..., None] * errors[..., None, :] / size
        is_in = population.situations == np.array(SITUATIONS)[:, None]
        sums = sums + np.einsum("sy,ry...->sry...", is_in, terms)
        is_known = is_known | has_all
    return sums, is_known


def _best(losses: Floats) -> Floats:
    """Return weights (..., horizon, member) from the absolute errors, which have that shape."""
    shares = losses / losses.sum(axis=-1, keepdims=True).clip(1e-300)
    return np.eye(losses.shape[-1])[shares.cumsum(axis=-2).argmin(axis=-1)]


def _stacked(products: Floats) -> Floats:
    """Return weights (..., horizon, member) from sums of products (..., horizon, member, member).

    Each horizon's are averaged with those of the horizons down to its half, for a smooth path.
    """
    from scipy.optimize import nnls

    size = products.shape[-1]
    scale = np.trace(products, axis1=-2, axis2=-1)[..., None, None] / size
    roots = np.linalg.cholesky(products / scale.clip(1e-300) + _TOWARDS_EQUAL * np.eye(size))
    # To minimise w'Pw with w >= 0 summing to 1 is to minimise v'Pv - 2 sum(v), and to scale v.
    targets = np.linalg.solve(roots, np.ones(size))
    weights = np.empty(products.shape[:-1])
    for index in np.ndindex(weights.shape[:-1]):
        weights[index] = nnls(roots[index].T, targets[index])[0]
    weights /= weights.sum(axis=-1, keepdims=True)
    horizons = range(products.shape[-3])
    return np.stack(
        [weights[..., (h + 1) // 2 : h + 1, :].mean(axis=-2) for h in horizons], axis=-2
    )
