"""The papers' own figures, as rows with the column `theirs`. They are read where they lie."""

import re

import pandas as pd

from benchmarks.pages import SHARED

# Of Stoeldraijer et al. (2018), in the order of their tables.
COUNTRIES = ["FRATNP", "ESP", "SWE", "BEL", "GBR_NP", "NOR", "FIN", "NLD"]


def reference(paper: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "reference" / f"{paper}.csv").rename(columns={"value": "theirs"})


def _text(paper: str) -> str:
    text = next((SHARED / "papers").glob(f"{paper}_*")).read_text(encoding="utf-8")
    return text.replace("\N{EN DASH}", "-")


def _figures(paper: str, start: str, count: int) -> list[list[float]]:
    """The decimal numbers in each of the first `count` lines that begin so."""
    lines = re.findall(rf"^{re.escape(start)}[\t ]+([-\d].*)", _text(paper), re.MULTILINE)
    return [[float(cell) for cell in re.findall(r"-?\d+\.\d+", line)] for line in lines[:count]]


def stoeldraijer2013() -> pd.DataFrame:
    """Table 3."""
    names = {"Direct Extrapolation": "linear", "Lee-Carter": "lee_miller", "Li-Lee": "li_lee"}
    columns = [(sex, measure) for sex in ("female", "male") for measure in ("e0", "e65")]
    rows = [
        (year, model, *column, figure)
        for name, model in names.items()
        for year, figures in zip((2030, 2050), _figures("001", name, 2), strict=True)
        for column, figure in zip(columns, figures, strict=False)
    ]
    table = pd.DataFrame(rows, columns=["year", "model", "sex", "measure", "theirs"])
    return table.sort_values("year", kind="stable")


def in_sample_errors() -> pd.DataFrame:
    """Stoeldraijer 2018, Tables 2 and 7."""
    names = {
        "Mean absolute error (1960-2014)": "mae",
        "Mean absolute percent error (1960-2014)": "mape",
        "Mean error (2005-2014)": "recent_error",
    }
    rows = [
        (model, statistic, country, figure)
        for at, model in ((0, "lee_carter"), (2, "cbd"))  # between them are three components
        for name, statistic in names.items()
        for country, figure in zip(COUNTRIES, _figures("000", name, 3)[at], strict=True)
    ]
    return pd.DataFrame(rows, columns=["model", "statistic", "country", "theirs"])


def bergeron_boucher2019_schedules() -> pd.DataFrame:
    """Table 3."""
    names = {"log(mx ,t)": "mx", "logit(qx ,t)": "qx", "clr(dx ,t)": "dx", "logit(lx ,t)": "lx"}
    rows = [
        (sex, scale, indicator, figure)
        for at, sex in enumerate(("female", "male"))
        for name, scale in names.items()
        for indicator, figure in zip(names.values(), _figures("003", name, 2)[at], strict=True)
    ]
    return pd.DataFrame(rows, columns=["sex", "scale", "indicator", "theirs"])


def preferred_sets() -> pd.DataFrame:
    """Bergeron-Boucher 2019, Table 2: whether each indicator is in the set."""
    codes = {"DEU-E": "DEUTE", "DEU-W": "DEUTW", "UK": "GBR_NP", "FRA": "FRATNP"}
    letters = {"M": "mx", "Q": "qx", "D": "dx", "L": "lx", "E": "e0"}
    half = r"([A-Z-]+)(?: \d\.\d\d){5} ([MQDLE](?:, [MQDLE])*)"
    table = _text("003").split("Table 2:")[1].split("Table 3:")[0]
    rows = [
        (codes.get(name, name), sex, indicator, letter in chosen)
        for line in re.findall(rf"^{half} {half}\s*$", table, re.MULTILINE)
        for sex, name, chosen in (("female", *line[:2]), ("male", *line[2:]))
        for letter, indicator in letters.items()
    ]
    return pd.DataFrame(rows, columns=["country", "sex", "indicator", "theirs"])
