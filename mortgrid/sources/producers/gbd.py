"""The Global Burden of Disease's results tool.

    measure,location,sex,age,cause,metric,year,val,upper,lower

With "both IDs and names", each label has two columns, such as measure_id and measure_name. The
measure Deaths is a count under the metric Number, and a rate per 100,000 under Rate.
"""

import pandas as pd

from mortgrid.errors import InputError
from mortgrid.sources.producers.plain import Plain, header_with, sheet_of, text_frame, with_defaults
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import VARIABLES, TableOptions
from mortgrid.sources.tables.names import same_name
from mortgrid.sources.tables.sheet import Sheet

_RATE, _PER = "death rate per 100,000", 100_000
_VARIABLES = {
    "Deaths, Number": "deaths",
    "Deaths, Rate": _RATE,
    "Population, Number": "population",
    "Probability of death, Probability of death": "qx",
}
_ROLES = {"country_name": "location", "sex": "sex", "age": "age", "cause": "cause"}
_VARIABLE = "measure and metric"


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Make one variable of the measure and the metric, unless the user has named the values."""
    headers = (header_with(sheet, [f"measure{end}", f"metric{end}"]) for end in ("", "_name"))
    header = next((row for row in headers if row is not None), None)
    if header is None or set(options.columns) & {*VARIABLES, "variable"}:
        return None
    names = {n.lower().removesuffix("_name").removesuffix("_group"): n for n in sheet.top[header]}
    if not (value := names.get("val") or names.get("value")) or "location" not in names:
        return None
    rows = text_frame(sheet, header)
    for column in map(str, rows):
        for label in (text for name, text in options.where.items() if same_name(name, column)):
            is_chosen = rows[column].map(lambda text: same_name(text, label))  # noqa: B023
            rows = rows[is_chosen] if is_chosen.any() else rows
    both = rows[names["measure"]] + ", " + rows[names["metric"]]
    rows[_VARIABLE] = both.map(lambda text: _VARIABLES.get(text, f"{text} (GBD)"))
    if not both.isin(_VARIABLES).any():
        raise InputError(f"{sheet.name} has no measure Deaths with the metric Number or Rate")
    if {"deaths", _RATE} <= set(rows[_VARIABLE]):
        labels = [names[key] for key in ("location", "sex", "age", "year") if key in names]
        rows = _with_exposures(rows, labels, value, names.get("cause"), options)
    columns = {role: names[key] for role, key in _ROLES.items() if key in names}
    columns |= {"variable": _VARIABLE, "value": value}
    return [(sheet_of(rows, sheet), with_defaults(options, columns=columns))]


def _with_exposures(
    rows: pd.DataFrame, labels: list[str], value: str, cause: str | None, options: TableOptions
) -> pd.DataFrame:
    """Put the exposures, which are the deaths over their rate, in the place of the rates."""
    numbers = pd.to_numeric(rows[value].str.replace(",", "."), errors="coerce")
    is_rate, is_count = rows[_VARIABLE] == _RATE, rows[_VARIABLE] == "deaths"
    keys = [*labels, *filter(None, [cause]), *(n for n in options.sum_over or () if n in rows)]
    deaths = numbers.where(is_count).groupby([rows[key] for key in keys]).transform("max")
    # The cause with the most deaths gives the most digits.
    rates = rows[is_rate].assign(deaths=deaths).sort_values("deaths", ascending=False)
    rates = rates.drop_duplicates([key for key in keys if key != cause]).sort_index()
    exposures = (rates.pop("deaths") / numbers[rates.index].where(lambda rate: rate > 0)) * _PER
    rates[_VARIABLE], rates[value] = "exposure", exposures.astype(object)
    return pd.concat([rows[~is_rate], rates]).sort_index()
