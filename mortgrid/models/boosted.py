"""Gradient boosting of gains in life expectancy, across all populations.

At each jump-off year, trees with absolute loss are trained on the group's last 50 years. They
predict the gain over the next 1, 5, 10 and 20 years from:

- the sex, life expectancy, and its distance from the population's own peak and from the best tenth;
- its gains in the last 5, 10 and 20 years;
- the level of mortality and its change in ten years, below 15, to 45, to 70 and above.

The age schedules of `peer_trend` are then moved until they have those gains. Beyond the longest
horizon that was learned, they go on as `peer_trend`'s do. It needs scikit-learn, which `pip install
".[boosting]"` in the clone adds.

Do not back-test it with `ungroup = true`. It learns what such years know of their future, and looks
far better than it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.table import life_table
from mortgrid.models.numerics.adjustment import with_life_expectancy
from mortgrid.models.peer_trend import (
    PeerTrend,
    age_smoother,
    along_peers,
    described,
    smoothed,
)
from mortgrid.models.protocol import Forecast, History, Label
from mortgrid.settings import option

HORIZONS = (1, 5, 10, 20)
# The years that features look back. Shorter gains would learn from how periods were ungrouped.
_CHANGE_YEARS, _OTHER_GAIN_YEARS = 10, (5, 20)
_AGE_BANDS = (15, 45, 70)  # part children, young adults, the middle-aged and the old
_LEADERS = 0.9
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 20, 8000  # for each horizon
_UNTRAINED = "too few years were known to train on, so the forecast is that of peer_trend"


class Boosted(PeerTrend):
    """Gradient boosting tells the gain in life expectancy from each population's situation"""

    hindsight: ClassVar[str] = "its age schedules were designed on the HMD's years up to 2019"

    trees: int = option(
        60,
        "The number of trees.",
        example="trees = 10",
        ge=1,
        le=5000,
    )
    learning_rate: float = option(
        0.1,
        "The weight of each new tree.",
        example="learning_rate = 0.3",
        gt=0,
        le=1,
    )
    leaves: int = option(
        12,
        "The most leaves of a tree.",
        example="leaves = 4",
        ge=2,
        le=1000,
    )

    def learn(self, group: History) -> dict[Label, Any]:
        """Return each population's peers, and its gains at the horizons that could be learned."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        peers, levels = super().learn(group), _life_expectancies(group.values, group.age_groups)
        features = _features(group, levels)
        gains = np.zeros((len(levels), 0))
        if examples := list(_examples(features, levels)):
            inputs, targets = map(np.concatenate, zip(*examples, strict=True))
            is_useful = np.isfinite(inputs).any(axis=0)
            trees = HistGradientBoostingRegressor(
                loss="absolute_error",
                learning_rate=self.learning_rate,
                max_iter=self.trees,
                max_leaf_nodes=self.leaves,
                max_bins=63,
                early_stopping=False,
                random_state=0,
            )
            with threadpool_limits(1):
                trees.fit(inputs[:, is_useful], targets)
                by_horizon = [
                    horizon * trees.predict(_with_horizon(features[:, -1], horizon)[:, is_useful])
                    for horizon in HORIZONS[: len(examples)]
                ]
            gains = np.transpose(by_horizon)
        rows = enumerate(group.populations)
        return {label: (peers[label], gains[row]) for row, label in rows if label in peers}

    def forecast(self, history: History, horizon: int) -> Forecast:
        both = zip(history.learned, history.populations, strict=True)
        peers, gains = zip(*(learned[label] for learned, label in both), strict=True)
        trend, last = along_peers(history, peers, horizon).values, history.values[:, -1:]
        values = trend + smoothed(last - trend[:, :1], age_smoother(history.ages))
        levels = _life_expectancies(last, history.age_groups)
        for path, level, learned in zip(values, levels, gains, strict=True):
            known = [0, *HORIZONS[: learned.size]]
            steps = np.arange(min(horizon, known[-1]) + 1)
            targets = level + np.interp(steps, known, np.append(0, learned))
            moved = with_life_expectancy(path[None, steps], targets[None], history.age_groups)[0]
            path += (moved - path[steps])[np.arange(horizon + 1).clip(max=steps[-1])]
        forecast = described(values, history, peers, {}, lasting=0)
        is_untrained = np.array([not learned.size for learned in gains])
        return replace(forecast, notes={**forecast.notes, _UNTRAINED: is_untrained})


def _life_expectancies(log_rates: Floats, ages: AgeGroups) -> Floats:
    """Return life expectancy at the first age (window, year), of log rates (window, year, age)."""
    mx = np.exp(log_rates.reshape(-1, ages.starts.size).T, order="C")
    return np.asarray(life_table(mx, ages, np.array([0])).e[0].reshape(log_rates.shape[:2]))


def _features(group: History, levels: Floats) -> Floats:
    """Return each population's situation (population, year, feature), from no later year."""
    is_male = np.array([sex == "male" for _, sex in group.populations])
    behind = np.full_like(levels, np.nan)
    for is_alike in (is_male, ~is_male):
        years = np.isfinite(levels[is_alike]).any(axis=0)
        cells = np.ix_(is_alike, years)
        if years.any():
            behind[cells] = np.nanquantile(levels[cells], _LEADERS, axis=0) - levels[cells]
    by_band = np.split(group.values, np.searchsorted(group.ages, _AGE_BANDS), axis=2)
    bands = [band.mean(axis=2) for band in by_band if band.size]
    columns = [
        _change(levels, _CHANGE_YEARS),  # an example must have this first one
        levels,
        behind,
        np.fmax.accumulate(levels, axis=1) - levels,
        np.broadcast_to(is_male[:, None], levels.shape),
        *(_change(levels, years) for years in _OTHER_GAIN_YEARS),
        *bands,
        *(_change(band, _CHANGE_YEARS) for band in bands),
    ]
    return np.stack(columns, axis=-1)


def _change(by_year: Floats, years: int) -> Floats:
    """Return the mean yearly change over the last `years`, of values (population, year)."""
    change = np.full_like(by_year, np.nan)
    change[:, years:] = (by_year[:, years:] - by_year[:, :-years]) / years
    return change


def _examples(features: Floats, levels: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield situations and the yearly gains that followed, for each horizon that has enough."""
    for horizon in HORIZONS:
        before, gains = features[:, :-horizon], _change(levels, horizon)[:, horizon:]
        is_known = np.isfinite(gains + before[..., 0])
        if (count := is_known.sum()) < _FEWEST_EXAMPLES:
            return
        chosen = np.random.default_rng(horizon).permutation(count)[:_MOST_EXAMPLES]
        yield _with_horizon(before[is_known][chosen], horizon), gains[is_known][chosen]


def _with_horizon(features: Floats, horizon: int) -> Floats:
    return np.column_stack([features, np.full(len(features), horizon)])
