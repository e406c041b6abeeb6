"""Li and Lee (2005): coherent forecasts for a group of populations.

    z(x, t) = a(x) + B(x) K(t) + b(x) k(t)

B and K are Lee-Carter's for the group's pooled rates. K is adjusted to the group's life
expectancy, and follows a random walk with drift. b and k are Lee-Carter's for what is left of one
population. k follows an AR(1), so the population's difference from the group levels off.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.uncertainty import Shocks, Source
from mortgrid.models.lee_carter import LeeCarter, LeeCarterFit
from mortgrid.models.numerics.svd import principal_components, usual_scale
from mortgrid.models.numerics.time_series import autoregression, autoregression_errors
from mortgrid.models.protocol import Fit, GroupModel, Needs, Notes, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import Labels

_NO_RETURN = "the population's own k(t) does not return to a level, and was held"


class LiLee(GroupModel):
    """Li and Lee (2005): a group's common trend, and a difference from it that levels off"""

    seconds: ClassVar[float] = 5e-4

    group: Labels[str] = ["all"]
    adjust: Literal["none", "e0"] = "e0"

    def group_asked(self) -> list[str]:
        return self.group

    def fit_group(self, members: Windows) -> LeeCarterFit:
        if np.isnan(members.exposure).any():
            pooled = np.exp(np.log(members.rates).mean(axis=0))
        else:
            pooled = _pooled(members)
        rates = pooled[None]
        values = SCHEDULE_INDICATORS[members.indicator].values(rates, members.ages)
        group = Windows(
            values, members.years[:1], members.ages, members.indicator, (), lambda _: rates
        )
        return LeeCarter(adjust=self.adjust).fit(group)

    def fit(self, windows: Windows) -> Fit:
        parts = zip(*((fit.b, fit.k) for fit in windows.group), strict=True)
        common_b, common_k = map(np.concatenate, parts)
        common_k = common_k - common_k.mean(axis=1, keepdims=True)
        a, b, k = principal_components(windows.values - common_k @ common_b, 1)
        notes = {
            text: np.concatenate([fit.remarks[text] for fit in windows.group])
            for text in windows.group[0].remarks
        }
        return LiLeeFit(
            LeeCarterFit(a, common_b, common_k, "drift", notes), b, k, *autoregression(k)
        )

    def needs(self) -> Needs:
        return Needs(years=4)


def _pooled(members: Windows) -> Floats:
    """All deaths over all exposure. Where that is 0 or above 1, the mean of the members' rates."""
    deaths, exposure = members.shared_deaths.sum(axis=0), members.exposure.sum(axis=0)
    fallback = members.rates.mean(axis=0)
    is_sound = (deaths > 0) & (deaths <= exposure)
    return np.divide(deaths, exposure, out=fallback, where=is_sound)


@dataclass(frozen=True)
class LiLeeFit(Fit):
    common: LeeCarterFit  # with the population's own a
    b: Floats  # (window, 1, age)
    k: Floats  # (window, year, 1)
    c0: Floats  # (window, 1, 1): k(t) = c0 + c1 k(t - 1)
    c1: Floats

    def _path(self, horizon: int) -> Floats:
        returns = abs(self.c1) < 1
        c1 = np.where(returns, self.c1, 0)
        level = np.where(returns, self.c0 / (1 - c1), self.k[:, -1:])
        return level + (self.k[:, -1:] - level) * c1 ** np.arange(horizon + 1)[:, None]

    def project(self, horizon: int) -> Floats:
        return self.common.project(horizon) + self._path(horizon) * self.b

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        """A k that is held is read as a random walk."""
        returns, before, after = abs(self.c1) < 1, self.k[:, :-1], self.k[:, 1:]
        residuals = after - np.where(returns, self.c0 + self.c1 * before, before)
        errors = autoregression_errors(self.k, self.c1 * returns, self._path(horizon))
        scale = np.where(returns, errors, np.sqrt(np.arange(1, horizon + 1))[:, None])
        own = Shocks.like(residuals, self.k.shape[1] - 3, scale).through(self.b)
        return [*self.common.uncertainty(horizon, rule), own]

    def fitted(self) -> Floats:
        return self.common.fitted() + self.k * self.b

    def parameters(self) -> Parameters:
        common, scale = self.common.parameters(), usual_scale(self.b, self.k)
        return {
            "ax": common["ax"],
            **{f"common_{name}": common[name] for name in ("bx", "kt", "slope")},
            "bx": (("age",), self.b[:, 0] / scale),
            "kt": (("year",), self.k[..., 0] * scale),
            "c0": ((), (self.c0[:, 0] * scale)[:, 0]),
            "c1": ((), self.c1[:, 0, 0]),
        }

    def n_parameters(self) -> float:
        """The population's own."""
        return self.common.n_parameters()

    def notes(self) -> Notes:
        return {**self.common.notes(), _NO_RETURN: abs(self.c1[:, 0, 0]) >= 1}
