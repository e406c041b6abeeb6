"""The WHO Mortality Database's raw files: Morticd7 to Morticd10, and pop.

Their columns Deaths1 to Deaths26, or Pop1 to Pop26, are all ages, then the age groups, and last
the unknown age. Which groups a row has follows from its Frmat.
"""

import re

import pandas as pd

from mortgrid.errors import InputError, some
from mortgrid.sources.producers.plain import Plain, header_with, sheet_of, text_frame
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.sheet import Name, Sheet

_AGES = [0, 1, 2, 3, 4, *range(5, 100, 5)]  # at which the columns 2 to 25 start
_FORMATS = {  # the first ages of the groups, of which the last is open. Format 9 has none
    "0": _AGES,
    "1": _AGES[:-2],
    "2": [0, 1, *range(5, 90, 5)],
    "3": _AGES[:-4],
    "4": [0, 1, *range(5, 80, 5)],
    "5": [0, 1, *range(5, 75, 5)],
    "6": [0, 1, *range(5, 70, 5)],
    "7": [0, 1, *range(5, 80, 10)],
    "8": [0, 1, *range(5, 70, 10)],
}
_ALL_CAUSES = {  # by list
    **dict.fromkeys(["07A", "08A"], "A000"),
    **dict.fromkeys(["07B", "08B"], "B000"),
    **dict.fromkeys(["09A", "09B", "09N"], "B00"),
    **dict.fromkeys(["103", "104", "10M"], "AAA"),
    **{"09C": "C001", "101": "1000", "UE1": "CH00"},
}
_SEXES = {"1": "male", "2": "female", "9": "unknown"}
_CODES = """
    2090 CAN  2450 USA  3160 JPN  4010 AUT  4018 BLR  4020 BEL  4050 DNK  4055 EST
    4070 FIN  4080 FRA  4140 GRC  4150 HUN  4160 ISL  4170 IRL  4180 ITA  4186 LVA
    4188 LTU  4190 LUX  4210 NLD  4220 NOR  4230 POL  4240 PRT  4260 MDA  4272 RUS
    4280 ESP  4290 SWE  4300 CHE  4303 UKR  4308 GBR  5020 AUS  5150 NZL
"""
_COUNTRIES = dict(re.findall(r"(\d+) (\w+)", _CODES))  # any other keeps the WHO's number


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Return a table for each format of ages, with whole countries and all causes."""
    header = header_with(sheet, ["country", "admin1", "subdiv", "year", "sex", "frmat"])
    names = set(map(str.lower, sheet.top[header])) if header is not None else set()
    prefix = next((p for p in ("deaths", "pop") if {f"{p}{n}" for n in range(2, 27)} <= names), "")
    if header is None or not prefix:
        return None
    sheet.top[header] = list(map(str.lower, sheet.top[header]))
    rows = text_frame(sheet, header, _is_wanted)
    remarks.add(sheet.name, "single causes and parts of countries are left out", warn=False)
    if not rows[f"{prefix}26"].str.fullmatch(r"[0.,]*|NA").all():
        remarks.add(sheet.name, "those of unknown age are left out")
    formats = rows.frmat.str.replace(r"^0(?=\d)", "", regex=True)
    if len(lost := rows[~formats.isin(_FORMATS)]):
        whose = some(dict.fromkeys(lost.country + " in " + lost.year))
        remarks.add(sheet.name, f"years without age groups are left out ({whose})")
    labels = {
        "country": rows.country.map(lambda code: _COUNTRIES.get(code, code)),
        "year": rows.year,
        "sex": rows.sex.map(lambda code: _SEXES.get(code, code)),
    }
    tables = []
    for code in sorted(set(formats) & set(_FORMATS)):
        table = pd.DataFrame(labels | _by_age(rows, prefix, _FORMATS[code]))[formats == code]
        name = f"{sheet.name}, format 0{code}" if formats.nunique() > 1 else sheet.name
        tables.append((sheet_of(table, sheet, name), options))
    if not tables:
        raise InputError(f"{sheet.name} has no rows by age of a whole country and all causes")
    return tables


def _is_wanted(rows: pd.DataFrame) -> "pd.Series[bool]":
    is_whole = rows.admin1.isin(["", "NA"]) & rows.subdiv.isin(["", "NA"])
    if not {"list", "cause"} <= set(rows):
        return is_whole
    return is_whole & (rows["list"].map(_ALL_CAUSES) == rows.cause)


def _by_age(rows: pd.DataFrame, prefix: str, starts: list[int]) -> dict[str, "pd.Series[str]"]:
    ends = [f"-{start - 1}" for start in starts[1:]] + ["+"]
    return {
        Name([prefix, f"{start}{end}"]): rows[f"{prefix}{_AGES.index(start) + 2}"]
        for start, end in zip(starts, ends, strict=True)
    }
