"""The papers' own figures, as rows with the column `theirs`. They are read where they lie."""

import re

import pandas as pd

from benchmarks.pages import SHARED

# Of Stoeldraijer et al. (2018), in the order of their tables.
COUNTRIES = ["FRATNP", "ESP", "SWE", "BEL", "GBR_NP", "NOR", "FIN", "NLD"]
# Of Bergeron-Boucher et al. (2019): their names of countries, and of models.
_CODES = {"DEU-E": "DEUTE", "DEU-W": "DEUTW", "UK": "GBR_NP", "FRA": "FRATNP"}
_LETTERS = {"M": "mx", "Q": "qx", "D": "dx", "L": "lx", "E": "e0"}


def reference(paper: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "reference" / f"{paper}.csv").rename(columns={"value": "theirs"})


def _text(paper: str) -> str:
    text = next((SHARED / "papers").glob(f"{paper}_*")).read_text(encoding="utf-8")
    return text.replace("\N{EN DASH}", "-")


def _figures(paper: str, start: str, count: int) -> list[list[float]]:
    """The numbers in each of the first `count` lines that begin so."""
    lines = re.findall(rf"^{re.escape(start)}[\t ]+([-\d].*)", _text(paper), re.MULTILINE)
    return [[float(cell) for cell in line.split()] for line in lines[:count]]


def stoeldraijer2013() -> pd.DataFrame:
    """Table 3."""
    names = {"Direct Extrapolation": "linear", "Lee-Carter": "lee_miller", "Li-Lee": "li_lee"}
    names["Cohort model"] = "cohort"
    columns = [(sex, measure) for sex in ("female", "male") for measure in ("e0", "e65")]
    rows = [
        (year, model, *column, figure)
        for name, model in names.items()
        for year, figures in zip((2030, 2050), _figures("001", name, 2), strict=True)
        for column, figure in zip(columns, figures, strict=False)
    ]
    table = pd.DataFrame(rows, columns=["year", "model", "sex", "measure", "theirs"])
    return table.sort_values("year", kind="stable")


def topals() -> pd.DataFrame:
    """Stoeldraijer 2013, Table 2: e0 in 2050 under the three scenarios of TOPALS."""
    lines = re.findall(r"^(TOPALS \d)\t.*\t([\d.]+)\*\t([\d.]+)\*", _text("001"), re.MULTILINE)
    rows = [
        (model, sex, float(figure))
        for model, *figures in lines
        for sex, figure in zip(("female", "male"), figures, strict=True)
    ]
    return pd.DataFrame(rows, columns=["model", "sex", "theirs"])


def in_sample_errors(table: int, sex: str) -> pd.DataFrame:
    """Stoeldraijer 2018, Table 2, 5, 7, 9 or 11."""
    text = _text("000").split(f"\nTable {table} Mean")[1]
    # The minus signs of Table 5 have a line to themselves, above their figures.
    text = re.sub(r"(\t-){8}\n(.*)", lambda match: match[2].replace("\t", "\t-"), text)
    lines = re.findall(r"^Mean .*\)\t(.*)", text, re.MULTILINE)[3 * (sex == "female") :]
    rows = [
        (statistic, country, float(figure))
        for statistic, line in zip(("mae", "mape", "recent_error"), lines, strict=False)
        for country, figure in zip(COUNTRIES, line.split(), strict=True)
    ]
    return pd.DataFrame(rows, columns=["statistic", "country", "theirs"])


def bergeron_boucher2019_schedules() -> pd.DataFrame:
    """Table 3: the errors, and in how many countries each model is `preferred`."""
    names = {"log(mx ,t)": "mx", "logit(qx ,t)": "qx", "clr(dx ,t)": "dx", "logit(lx ,t)": "lx"}
    rows = [
        (sex, scale, indicator, *figures[column::4])
        for name, scale in names.items()
        for sex, figures in zip(("female", "male"), _figures("003", name, 2), strict=True)
        for column, indicator in enumerate(names.values())
    ]
    return pd.DataFrame(rows, columns=["sex", "scale", "indicator", "theirs", "preferred"])


def errors_since_1900() -> pd.DataFrame:
    """Bergeron-Boucher 2019, Table A-3. Each line has women on the left, and men on the right."""
    halves = re.findall(r"([A-Z]{3})((?: \d\.\d\d){5})", _text("003").split("Table A-3:")[1])
    rows = [
        (_CODES.get(name, name), ("female", "male")[number % 2], indicator, float(figure))
        for number, (name, figures) in enumerate(halves)
        for indicator, figure in zip(_LETTERS.values(), figures.split(), strict=True)
    ]
    return pd.DataFrame(rows, columns=["country", "sex", "indicator", "theirs"])


def preferred_sets() -> pd.DataFrame:
    """Bergeron-Boucher 2019, Table 2: whether each indicator is in the set."""
    half = r"([A-Z-]+)(?: \d\.\d\d){5} ([MQDLE](?:, [MQDLE])*)"
    table = _text("003").split("Table 2:")[1].split("Table 3:")[0]
    rows = [
        (_CODES.get(name, name), sex, indicator, letter in chosen)
        for line in re.findall(rf"^{half} {half}\s*$", table, re.MULTILINE)
        for sex, name, chosen in (("female", *line[:2]), ("male", *line[2:]))
        for letter, indicator in _LETTERS.items()
    ]
    return pd.DataFrame(rows, columns=["country", "sex", "indicator", "theirs"])
