"""Small forecast cubes, and their workbooks and pages as a test reads them."""

import html
import io
import re
import warnings
from functools import cache
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd

import mortgrid
from mortgrid.report.forecast_page import render_forecast
from mortgrid.report.workbook import workbook

ONE = {"countries": "SIM_STEADY", "sexes": "male", "workers": 0}
SETTINGS = {
    **ONE,
    "ages": [60, 90],
    "open_age": 90,
    "models": ["lee_carter", "linear"],
    "measures": ["e65", "cohort_e65", "annuity65", "annuity65_70"],
    "interest": 0.025,
    "quantiles": [0.005, 0.1, 0.9, 0.995],
}


@cache
def valuation():
    """Return a forecast of one simulated population by two models, from 2020. Do not change it."""
    return mortgrid.forecast("demo", 2050, paths=20, **SETTINGS).compute()


def abridged(data):
    """Return the data in the age groups 0, 1-4, 5-9 and so on."""
    starts = np.array([0, 1, *range(5, 101, 5)])
    counts = {
        name: (data[name].dims, np.add.reduceat(data[name].values, starts, axis=2))
        for name in ("deaths", "exposure")
    }
    return data.drop_dims("age").assign(counts).assign_coords(age=starts)


def with_remark(cube, remark):
    """Return the cube with this reason for every fit."""
    reason = cube.reason.copy(data=np.ones_like(cube.reason))
    return cube.assign(reason=reason).assign_attrs(reasons=f'{{"1": "{remark}"}}')


def book_of(result):
    """Return a result's workbook, which openpyxl must read without a warning."""
    content = workbook(result)
    with warnings.catch_warnings(action="error"):
        return openpyxl.load_workbook(io.BytesIO(content))


def table_of(sheet):
    headings, *rows = sheet.values
    return pd.DataFrame(rows, columns=headings)


def front_of(book):
    """Return the text of the first sheet."""
    return "\n".join(" | ".join(filter(None, row)) for row in book.worksheets[0].values)


def text_in(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def text_of(cube, back_test=None):
    """Return the page's text, without drawing its images, which take most of the time."""
    with patch("mortgrid.report.template.png", lambda _: b""):
        return text_in(render_forecast(cube, back_test))
