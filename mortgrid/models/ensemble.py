"""A weighted mean of other models' forecasts, on the scale of log death rates.

    log m(x, T + h) = sum over members k of w(k, h) log m_k(x, T + h)

- Each member is anchored by the run's jump-off rule, and takes the ensemble's `shocks` and
  `taper_age` unless it has its own. It is fitted once for all ensembles and for the grid.
- At ages below a member's first, the others share its weight. A member that forecasts e0 alone gets
  its last year's graduated rates, moved to have that e0.
- If a member fails or lacks data, so does the ensemble, and the `reason` names the member.

Weights can be learned at each jump-off year, for each sex, rule and base period. They come from the
members' errors in life expectancy that became known in the last 30 years, in every country of the
data. A horizon needs errors from five jump-off years. Beyond the last that has them, or beyond 20
years, the weights stay as they are. With no errors they are equal, and the `reason` says so. `fit`
gives the `weights` by horizon and member.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PrivateAttr, field_serializer

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.protocol import Forecast, History, Model, Needs
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import as_list, option

LEARNED = ("stacked", "best")
_HIGHEST_AGE = 130
_NO_ERRORS = "too few of the members' errors were known at the jump-off, so their weights are equal"


def _weights(weights: Any) -> Any:
    if isinstance(weights, str) and weights in ("equal", *LEARNED):
        return weights
    numbers = list(weights) if isinstance(weights, list | tuple) else []
    is_number = all(type(number) in (int, float) and 0 <= number < np.inf for number in numbers)
    if not (is_number and sum(numbers) > 0):
        raise ValueError(
            'give "equal", "stacked", "best", or for each member a number from 0 up, not '
            f"{weights!r}"
        )
    return numbers


def _listed(members: Any) -> list[Any]:
    if not (listed := [members] if isinstance(members, Model) else as_list(members)):
        raise ValueError("the list is empty")
    return listed


@dataclass(frozen=True)
class MemberForecasts:
    """What an ensemble is given for one window."""

    rules: list[JumpOffRule]
    # (member, rule, step, age), from the jump-off year on. NaN below a member's first age.
    log_rates: Floats
    weights: Floats | None  # (rule, horizon, member), if any have been learned


class Ensemble(ModelWithInputs):
    """A weighted mean of other models' log death rates"""

    members: Annotated[Any, BeforeValidator(_listed)] = option(
        ["lee_carter", "peer_trend"],
        "Names of models, variants, sweeps or other ensembles; in Python also methods of your "
        "own. Forecasts that were made elsewhere cannot be members.",
        example='members = ["linear", "naive"]',
    )
    weights: Annotated[Any, AfterValidator(_weights)] = option(
        "equal",
        '"equal", or a number for each member. "stacked" learns the weights from 0 to 1 with the '
        "least squared error, in which each window counts inversely to the size of its errors, so "
        "that no crisis decides; they are averaged over the horizons down to each one's half. "
        '"best" takes the member with the least absolute error up to each horizon, so the '
        "forecast may jump.",
        example='weights = "stacked"',
    )
    by_situation: bool = option(
        True,
        "Whether learned weights depend on whether life expectancy had stalled, slowed or sped up "
        "in the last ten years. Errors from another situation then count a tenth as much.",
        example='weights = "stacked"\nby_situation = false',
    )
    calibrate: bool = True

    _kinds: dict[str, str] = PrivateAttr(default_factory=dict)

    @field_serializer("members")
    def _described(self, members: Any) -> Any:
        if not self._kinds:
            return members
        return {
            name: {"kind": self._kinds[name], **member.model_dump()}
            for name, member in members.items()
        }

    def with_members(self, members: Mapping[str, Model], kinds: Mapping[str, str] = {}) -> Self:
        """Return a copy whose `members` map labels to models, with the ages that any has."""
        youngest = min(member.ages[0] if member.ages else 0 for member in members.values())
        ages = self.ages or ([youngest, _HIGHEST_AGE] if youngest else None)
        ensemble = self.model_copy(update={"members": dict(members), "ages": ages})
        ensemble._kinds = {**self._kinds, **kinds}
        return ensemble

    @property
    def hindsight(self) -> str:  # type: ignore[override]
        told = [(name, member.hindsight) for name, member in self.members.items()]
        return "; ".join(f"of its member {name}, {text}" for name, text in told if text)

    def condition(self) -> str:
        told = [m.condition() for m in self.members.values() if isinstance(m, ModelWithInputs)]
        return next(filter(None, told), "")

    def needs(self) -> Needs:
        return Needs(("mx",))

    def forecast(self, history: History, horizon: int) -> Forecast:
        (of_members,) = history.learned  # its windows come one at a time
        weights = of_members.weights
        if weights is None:
            fixed = np.ones(len(self.members)) if isinstance(self.weights, str) else self.weights
            weights = np.tile(np.divide(fixed, sum(fixed)), (len(of_members.rules), horizon, 1))
        by_step = np.concatenate([weights[:, :1], weights], axis=1)
        log_rates = _weighted_mean(of_members.log_rates, np.moveaxis(by_step, -1, 0)[..., None])
        return Forecast(
            log_rates[:1],
            parameters={"weights": (("horizon", "member"), weights[:1])},
            included=np.arange(history.years.size)[None, :, None] == history.years.size - 1,
            notes={_NO_ERRORS: np.array([self.weights in LEARNED and of_members.weights is None])},
            shift=lambda rule: log_rates[[of_members.rules.index(rule)]] - log_rates[:1],
        )


def indicator_of(member: Model) -> str:
    """Return the indicator on which a model runs as a member."""
    indicators = member.needs().indicators
    return "mx" if "mx" in indicators else indicators[0]


def _weighted_mean(log_rates: Floats, weights: Floats) -> Floats:
    """Average over the first axis. Where no member with a weight has an age, the others count."""
    is_given = ~np.isnan(log_rates[:, :, :1])
    weights = np.where((weights * is_given).any(axis=0), weights * is_given, is_given)
    terms = np.where(weights > 0, weights * log_rates, 0)
    return np.asarray(terms.sum(axis=0) / weights.sum(axis=0))
