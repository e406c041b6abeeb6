"""How often the two tests of `compare` reject on equally good simulated methods, and an example."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.evidence.library import shared_windows
from benchmarks.pages import EVIDENCE, Pages, markdown
from mortgrid.analysis.significance import over_countries, over_years

RUNS, LEVEL = 2000, 0.05


def textbook_p_value(differences: np.ndarray, horizon: int) -> float:
    """Return Harvey, Leybourne and Newbold's p-value, or NaN if its variance is negative."""
    n, centred = differences.size, differences - differences.mean()
    covariances = np.correlate(centred, centred, "full")[n - 1 :][:horizon] / n
    if (variance := (2 * covariances.sum() - covariances[0]) / n) <= 0:
        return np.nan
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    return 2 * stats.t.sf(abs(differences.mean()) * np.sqrt(correction / variance), n - 1)


def rejected_over_years(
    years: int, horizon: int, kind: str, runs: int = RUNS
) -> tuple[float, float, float]:
    """Return the shares that we reject, that the textbook rejects, and that it cannot test.

    An error is the sum of the yearly surprises up to the horizon. Either the difference of the
    losses is such a sum, or each method's error is one of its own plus one that both share.
    """
    random, p_values = np.random.default_rng(0), []
    for _ in range(runs):
        surprises = random.standard_normal((3, years + horizon - 1))
        a, b, shared = (np.convolve(row, np.ones(horizon), "valid") for row in surprises)
        differences = a if kind == "overlapping" else abs(a + shared) - abs(b + shared)
        ours = over_years(differences, np.ones(years), np.arange(years), horizon, 1 - LEVEL)
        p_values.append((ours.p_value, textbook_p_value(differences, horizon)))
    ours, textbook = np.transpose(p_values)
    return np.mean(ours < LEVEL), np.mean(textbook < LEVEL), np.isnan(textbook).mean()


def rejected_over_countries(
    countries: int, spread: float, correlation: float, runs: int = RUNS, *, known: bool = True
) -> float:
    """Return the share that is rejected.

    The logs of the weights have the standard deviation `spread`. Countries come in subregions of
    five, within which differences have the `correlation`. The test may not have `known` those.
    """
    random, rejected = np.random.default_rng(0), 0
    subregions = np.arange(countries) // (5 if known else 1)
    for _ in range(runs):
        alone, shared = random.standard_normal((2, countries))
        of_neighbours = shared[np.arange(countries) // 5]
        differences = np.sqrt(1 - correlation) * alone + np.sqrt(correlation) * of_neighbours
        weights = np.exp(spread * random.standard_normal(countries))
        rejected += over_countries(differences, weights, subregions, 1 - LEVEL).p_value < LEVEL
    return rejected / runs


def on_the_hmd(folder: Path) -> str:
    """Compare auto with Lee-Carter, with and without weights."""
    cube = shared_windows(folder)
    rows = {}
    for weights in (None, "population"):
        result = cube.mortgrid.compare("auto", "lee_carter", weights=weights)
        rows[weights or "equal"] = {
            "years won": f"{result.years_won:.0%} of {result.jump_offs:d}",
            "populations won": f"{result.populations_won:.0%} of {result.populations:d}",
            "MAE of `auto` less Lee-Carter's": f"{result.difference:.2f}",
            "in this era": f"{result.populations_low:.2f} to {result.populations_high:.2f}",
            "in another era": f"{result.difference_low:.2f} to {result.difference_high:.2f}",
        }
    return markdown(pd.DataFrame(rows).T.rename_axis("weights"))


def doc_tables(folder: Path) -> Pages:
    by_years = {}
    for design in [(45, 1), (40, 5), (35, 10), (26, 20), (60, 20)]:
        ours, textbook, untested = rejected_over_years(*design, "overlapping")
        by_years[design] = {
            "`p_value`": ours,
            "the same, for absolute errors": rejected_over_years(*design, "absolute")[0],
            "textbook test": textbook,
            "textbook test undefined": untested,
        }
    by_countries = {
        countries: {
            "equal weights": rejected_over_countries(countries, 0, 0),
            "weights like populations": rejected_over_countries(countries, 1.5, 0),
            "neighbours correlated at 0.3": rejected_over_countries(countries, 0, 0.3),
            "the same, subregions unknown": rejected_over_countries(countries, 0, 0.3, known=False),
        }
        for countries in (10, 30, 100)
    }
    tables = {
        "size over years": pd.DataFrame(by_years).T.rename_axis(["jump-off years", "horizon"]),
        "size over countries": pd.DataFrame(by_countries).T.rename_axis("countries"),
    }
    written = {mark: markdown(table.map("{:.1%}".format)) for mark, table in tables.items()}
    return {
        EVIDENCE / "simulations.md": written,
        EVIDENCE / "skill.md": {"example": on_the_hmd(folder)},
    }
