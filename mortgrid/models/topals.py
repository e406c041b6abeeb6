"""De Beer (2012): TOPALS, in which each age closes its gap to a target schedule.

    m(x, t) = target m(x) r(x, t),   r(knot, t) - 1 = phi(knot) (r(knot, t - 1) - 1)

The target is the graduated schedule of the group's longest-lived population in the jump-off year,
lowered by one factor at all ages. The log of the risk ratio r is a linear spline with knots at 20,
30 and so on to 100, fitted to each year by least squares with the life table's deaths as weights.
phi comes from least squares too, within 0 and 1, so a ratio that has risen stays where it is. The
paper has probabilities of dying, and interpolates r itself.

In a small population, the noise at the last knot makes the intervals very wide. `fit` gives the
`target` as death rates, the `risk_ratio` and `phi`.

Source: Smoothing and projecting age-specific probabilities of death by TOPALS. *Demographic
Research* 27.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mortgrid.lifetable.ages import AgeGroups, survivors_to_middle
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.table import life_table
from mortgrid.models.hyndman_ullah import with_noise
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.numerics.graduation import graduate
from mortgrid.models.numerics.svd import sum_of_components
from mortgrid.models.protocol import Forecast, Group, History, Model, Needs
from mortgrid.models.shared.pooling import pooled_rates
from mortgrid.settings import Labels, option

_KNOTS = np.arange(20, 101, 10)  # the ratio is the same at all ages up to the first


@dataclass(frozen=True)
class _Lesson:
    """What a group gives for one base period."""

    target: Floats  # (age): log rates
    pooled: dict[str, Floats]  # by sex, the group's log rates (year, age), if they set the pace


class Topals(Model):
    """De Beer (2012): a spline of ratios to a best-practice schedule, which move towards 1"""

    hindsight = "its default `target_reduction` was chosen in 2012"

    group: Labels[str] = option(
        ["all"],
        "The populations among which the best schedule is sought, and which are pooled for "
        "`pace`, named as for `li_lee`. The population itself and the members' women are added.",
        example='group = ["SIM_STAGNATION"]',
    )
    reference: str | None = option(
        None,
        "The country whose women give the target, in place of the group's best. It is not pooled. "
        "The paper has Japan.",
        example='reference = "SIM_TRANSITION"',
    )
    target_reduction: float = option(
        0.74,
        "The share by which the target lies below that schedule.",
        example="target_reduction = 0.5",
        gt=0,
        lt=1,
    )
    pace: Literal["own", "group"] = option(
        "own",
        "Whose past sets phi: the population's \"own\", which is the paper's baseline, or the "
        '"group"\'s, which is its convergence scenario.',
        example='pace = "group"',
    )
    acceleration: float = option(
        1,
        "Divides the years in which a gap halves. The paper's third scenario has 2, with the "
        "group's pace.",
        example="acceleration = 2",
        gt=0,
        le=10,
    )

    def needs(self) -> Needs:
        return Needs(("mx",), years=4, age_groups=3)

    def learns_from(self) -> Group:
        names = [*self.group, *filter(None, [self.reference])]
        return Group(names, in_base_period=True, with_itself=True, with_women=True)

    def learn(self, group: History) -> _Lesson:
        """Return the target and any pooled rates."""
        countries, sexes = np.transpose(group.populations)
        best = _best_practice(group, self.reference)
        ages = AgeGroups(group.ages, sexes[best])
        standard = graduate(group.rates[best, -1], group.exposure[best, -1], ages)
        target = np.log(standard * (1 - self.target_reduction))
        if self.pace == "own":
            return _Lesson(target, {})
        pooled = {}
        for sex in set(sexes.tolist()):
            is_pooled = (sexes == sex) & (countries != self.reference)
            members = is_pooled if is_pooled.any() else sexes == sex
            pooled[sex] = np.log(pooled_rates(group, members))
        return _Lesson(target, pooled)

    def forecast(self, history: History, horizon: int) -> Forecast:
        lessons = history.learned
        target = np.array([lesson.target for lesson in lessons])[:, None]
        knots, splines = _linear_splines(history.ages)
        log_ratios = _at_knots(history.values, target, splines, history.age_groups)
        past = log_ratios
        if self.pace == "group":
            pooled = np.array([lesson.pooled[history.age_groups.sex] for lesson in lessons])
            past = _at_knots(pooled, target, splines, history.age_groups)
        phi = _persistence(np.expm1(past)) ** self.acceleration
        future = np.log1p(np.expm1(log_ratios[:, -1:]) * phi ** np.arange(horizon + 1)[:, None])
        forecast = Forecast(
            target + sum_of_components(future, splines),
            fitted=lambda: target + log_ratios @ splines,
            parameters={
                "knot": (("knot",), np.broadcast_to(knots, (len(phi), knots.size))),
                "target": (("age",), np.exp(target[:, 0])),
                "risk_ratio": (("year", "knot"), np.exp(log_ratios)),
                "phi": (("knot",), phi[:, 0]),
            },
            n_parameters=log_ratios[0].size,
            # phi is so near 1 that the errors are those of a random walk with drift.
            uncertainty=lambda rule: [
                line_innovations(log_ratios, "drift", horizon, rule, is_index=True).through(splines)
            ],
        )
        return with_noise(forecast, history, horizon)


def _best_practice(group: History, reference: str | None) -> int:
    """Return the member that lives longest in the last year, in the `reference` if there is one."""
    lifespans = life_table(group.rates[:, -1].T, group.age_groups, np.array([0])).e[0]
    is_candidate = np.array([reference in (None, country) for country, _ in group.populations])
    if not is_candidate.any():
        raise ValueError(f"the reference, {reference}, lacks a year of the base period")
    return int(np.where(is_candidate, lifespans, -np.inf).argmax())


def _linear_splines(ages: Integers) -> tuple[Integers, Floats]:
    """Return the knots that these ages need, and their splines (knot, age)."""
    knots = np.unique(ages[np.searchsorted(ages, _KNOTS).clip(max=ages.size - 1)])
    return knots, np.array([np.interp(ages, knots, peak) for peak in np.eye(knots.size)])


def _at_knots(log_rates: Floats, target: Floats, splines: Floats, ages: AgeGroups) -> Floats:
    """Fit the log ratios (window, year, knot) by least squares, weighted by life-table deaths."""
    hazard = np.exp(log_rates.mean(axis=1, keepdims=True)) * ages.widths
    weighted = splines * np.maximum(hazard * survivors_to_middle(hazard), 1e-9)
    return np.linalg.solve(weighted @ splines.T, weighted @ (log_rates - target).mT).mT


def _persistence(gaps: Floats) -> Floats:
    """Return phi (window, 1, knot) by least squares, held within 0 and 1."""
    before, after = gaps[:, :-1], gaps[:, 1:]
    products, squares = ((before * each).sum(axis=1, keepdims=True) for each in (after, before))
    return np.clip(products / np.maximum(squares, 1e-300), 0, 1)
