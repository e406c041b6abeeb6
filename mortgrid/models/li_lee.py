"""Li and Lee (2005): coherent forecasts for a group of populations.

    z(x, t) = a(x) + B(x) K(t) + b(x) k(t)

B and K are Lee-Carter's for the group's pooled rates, and K follows a random walk with drift. b and
k are Lee-Carter's for what is left of one population. k(t) = c0 + c1 k(t - 1) is fitted by least
squares, so the population's difference from the group levels off. The forecast is sensitive to a c1
near 1. If |c1| is 1 or more, k is held at its last value, and the `reason` says so.

Pooled rates are all deaths over all exposure, or the geometric mean of the rates if a member has no
exposures. A member that lacks a year of a base period is left out of that window, with a note. A
population outside the group follows it without being pooled in it. `fit` gives the group's terms as
`common_bx` and `common_kt`.

Source: Coherent mortality forecasts for a group of populations. *Demography* 42.
"""

from typing import Literal

import numpy as np

from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.uncertainty import ErrorSource, Innovations, shared
from mortgrid.models.lee_carter import LeeCarter, extrapolate
from mortgrid.models.numerics.svd import principal_components, usual_scale
from mortgrid.models.numerics.time_series import autoregression, autoregression_errors, echoes
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    Model,
    Needs,
    Notes,
    Parameters,
    evaluated,
)
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.models.shared.pooling import pooled_rates
from mortgrid.settings import Labels, option

_NO_RETURN = "the population's own k(t) does not return to a level, and was held"


class LiLee(Model):
    """Li and Lee (2005): a group's common trend, and a difference from it that levels off"""

    group: Labels[str] = option(
        ["all"],
        'The populations that it learns from, in its own sex: "all" of the data; its "region" or '
        '"subregion"; or a list of countries and regions. "sexes" stands for both sexes of its '
        "own country, or in a list for both sexes of the others. Aggregates count only if they "
        "are named, and populations that overlap count twice.",
        example='group = "sexes"',
    )
    adjust: Literal["none", "e0"] = option(
        "e0",
        'With "e0", K is solved again to match the group\'s life expectancy, as in the paper.',
        example='adjust = "none"',
    )

    def learns_from(self) -> Group:
        return Group(self.group, in_base_period=True, may_be_alone=False)

    def learn(self, group: History) -> tuple[Floats, Floats, Notes]:
        """Return B and K of the pooled rates, and notes on the adjustment of K."""
        rates = pooled_rates(group)[None]
        values = SCHEDULE_INDICATORS[group.indicator].values(rates, group.age_groups)
        history = History(
            values, group.years[:1], group.age_groups, group.indicator, (), lambda _: rates
        )
        return LeeCarter(adjust=self.adjust).estimate(history)[1:]

    def forecast(self, history: History, horizon: int) -> Forecast:
        all_b, all_k, all_notes = zip(*history.learned, strict=True)
        common_b, common_k = np.concatenate(all_b), np.concatenate(all_k)
        common_k = common_k - common_k.mean(axis=1, keepdims=True)
        a, b, k = principal_components(history.values - common_k @ common_b, 1)
        common = extrapolate(a, common_b, common_k, "drift", horizon)

        c0, c1 = autoregression(k)  # k(t) = c0 + c1 k(t - 1), each as (window, 1, 1)
        returns = abs(c1) < 1
        persistence = np.where(returns, c1, 0)
        level = np.where(returns, c0 / (1 - persistence), k[:, -1:])
        future_k = level + (k[:, -1:] - level) * persistence ** np.arange(horizon + 1)[:, None]

        def uncertainty(rule: JumpOffRule) -> list[ErrorSource]:
            """Return the errors of K and of k. A k that is held is read as a random walk."""
            residuals = k[:, 1:] - np.where(returns, c0 + c1 * k[:, :-1], k[:, :-1])
            errors, of_estimates = autoregression_errors(k, c1 * returns, future_k)
            scale = np.where(returns, errors, np.sqrt(np.arange(1, horizon + 1))[:, None])

            def responses(window: int) -> Floats:
                coming = echoes(np.where(returns, c1, 1)[window], horizon)[0]
                return np.hstack([(of_estimates[:, :, 0] * returns)[window], coming])[None]

            innovations = Innovations.like(residuals, k.shape[1] - 3, scale, responses).through(b)
            return [*shared(common.uncertainty(rule)), innovations]

        def parameters() -> Parameters:
            of_group, scale = evaluated(common.parameters), usual_scale(b, k)
            return {
                "ax": of_group["ax"],
                **{f"common_{name}": of_group[name] for name in ("bx", "kt", "slope")},
                "bx": (("age",), b[:, 0] / scale),
                "kt": (("year",), k[..., 0] * scale),
                "c0": ((), (c0[:, 0] * scale)[:, 0]),
                "c1": ((), c1[:, 0, 0]),
            }

        notes = {text: np.concatenate([each[text] for each in all_notes]) for text in all_notes[0]}
        return Forecast(
            common.values + future_k * b,
            fitted=lambda: common.fitted_values() + k * b,
            parameters=parameters,
            n_parameters=common.n_parameters,  # as many are the population's own
            uncertainty=uncertainty,
            notes={**notes, _NO_RETURN: abs(c1[:, 0, 0]) >= 1},
        )

    def needs(self) -> Needs:
        return Needs(years=4)
