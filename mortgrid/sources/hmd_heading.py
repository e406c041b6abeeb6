"""What a file of the Human Mortality Database holds, judged from its first lines and its name.

    Sweden, Deaths (period 1x1),   Last modified: 29 May 2025;  Methods Protocol: v6 (2017)

      Year          Age             Female            Male           Total

The title says best what kind of table it is, since files get renamed. A table of several
populations names none in its title, and has their codes in the column PopName.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mortgrid.errors import InputError
from mortgrid.sources.advice import Refusal
from mortgrid.sources.countries import HMD_POPULATIONS, Country, country_coded, hmd_population_named
from mortgrid.sources.files import File
from mortgrid.text import decode, is_web_page

POPULATION_COLUMN, POPULATION = "popname", "population"
_KINDS_BY_TITLE = {
    "deaths": "deaths",
    "exposure to risk": "exposure",
    "death rates": "mx",
    "life tables": "life table",
}
_KINDS_BY_NAME = {"deaths": "deaths", "exposures": "exposure", "mx": "mx"}
_SEXES_BY_INITIAL = {"f": "female", "m": "male", "b": "total", "t": "total"}
_TITLE = re.compile(
    rf"^(?P<name>.*?)[\s,;\"]*\b(?P<kind>{'|'.join(_KINDS_BY_TITLE)})"
    r"\s*\((?P<scope>period|cohort)?\s*(?P<layout>\d+x\d+\s*|[^)]*lexis[^)]*)\)[\s,;\"]*(?P<sex>fe|ma|to|bo)?",
    re.IGNORECASE | re.MULTILINE,
)
_NAME = re.compile(
    r"(?:(?P<code>.+)[._ -])?(?P<kind>deaths|exposures|mx|[fmb]ltper)_(?P<layout>\d+x\d+)",
    re.IGNORECASE,
)
_HEADER = re.compile(
    r"^(?=.*\byear\b)(?=.*\bage\b)(?=.*\b(?:female|male|total|mx)\b).*$",
    re.IGNORECASE | re.MULTILINE,
)
_KNOWN_CODE = re.compile(rf"(?:^|[._ -])({'|'.join(HMD_POPULATIONS)})$", re.IGNORECASE)
_COHORT_NAME = re.compile(r"\b(cExposures|cMx|[fmb]ltcoh)_\d|_lexis\.")
_POPULATION_NAME = re.compile(r"([A-Z_]+\.)?Population5?\.txt")
_POPULATION = re.compile(r"population size \((1-year|abridged|5-year)", re.IGNORECASE)


class NotPeriodData(Refusal):
    """A file that is passed over in a folder, and refused when it is named."""


class TableName(NamedTuple):
    """What a file's name, such as SWE.Deaths_1x1.txt, says of it."""

    prefix: str | None
    kind: str
    layout: tuple[int, int]  # as in `Heading`


@dataclass(frozen=True)
class Heading:
    """What an HMD file holds, as its first lines and its name say."""

    file: File
    country: Country | None  # None if each row names its own population
    in_title: Country | None
    kind: str  # deaths, exposure, mx, life table or population
    sex: str | None  # of a life table
    layout: tuple[int, int]  # the usual width of a period, and of an age group
    last_modified: str
    last_age: str | None = None  # the user's option


def parse_name(file_name: str) -> TableName | None:
    """Return what the name says, or None if it is not that of one of the HMD's period tables."""
    if not (name := _NAME.match(file_name)):
        return None
    ages, years = map(int, name["layout"].lower().split("x"))
    kind = _KINDS_BY_NAME.get(name["kind"].lower(), "life table")
    return TableName(name["code"], kind, (years, ages))


def header_line(text: str) -> re.Match[str] | None:
    return _HEADER.search(text)


def read_heading(file: File) -> Heading | None:
    """Return what an HMD file holds, or None if neither its title nor its name is the HMD's."""
    start = decode(file.start(4096))
    header = None if "\0" in start else header_line(start)
    title = _TITLE.search(start[: header.start()]) if header else None
    name = _NAME.match(file.path.name)
    if not header:
        if name and file.path.suffix == ".txt":
            raise InputError(f"{file} {_why_no_table(start)}")
        return None

    columns = set(re.findall(r"\w+", header[0].lower()))
    if title:
        kind, layout, sex = _KINDS_BY_TITLE[title["kind"].lower()], title["layout"], title["sex"]
        if (title["scope"] or "").lower() == "cohort":
            raise NotPeriodData(f"{file} holds cohort data; mortgrid needs the period files")
    elif _COHORT_NAME.search(file.path.name):
        raise NotPeriodData(f"{file} is named like cohort data; mortgrid needs the period files")
    elif _POPULATION.search(start[: header.start()]) or _POPULATION_NAME.match(file.path.name):
        country = None if POPULATION_COLUMN in columns else _country_of_population(file, start)
        return Heading(file, country, None, POPULATION, None, (1, 1), "")
    elif name:
        kind = _KINDS_BY_NAME.get(name["kind"].lower(), "life table")
        layout, sex = name["layout"], None
    else:
        return None
    widths = re.fullmatch(r"(\d+)x(\d+)", layout.strip())
    if not widths or "cohort" in columns:
        raise NotPeriodData(
            f"{file} is split by Lexis triangle; use the period files (1x1), or add up the "
            "triangles with the option",
            sum_over=["Cohort"],
        )

    if kind == "life table":
        sex = sex or (name["kind"] if name and name["kind"].lower().endswith("ltper") else None)
        if not sex:
            raise InputError(
                f"{file}: neither its title nor its name tells the life table's sex; "
                "name it like fltper_1x1.txt, mltper_1x1.txt or bltper_1x1.txt"
            )
    titled = "".join(filter(str.isprintable, title["name"] if title else "")).strip(' "')
    modified = re.search(r"Last modified:\s*(\d+[ -]\w+[ -]\d+)", start)
    has_codes = POPULATION_COLUMN in columns
    return Heading(
        file,
        None if has_codes else _country(file, name["code"] if name else None, titled),
        None if has_codes else hmd_population_named(titled),
        kind,
        _SEXES_BY_INITIAL[sex[0].lower()] if sex and kind == "life table" else None,
        (int(widths[2]), int(widths[1])),
        modified[1] if modified else "",
    )


def _country_of_population(file: File, start: str) -> Country:
    named = _POPULATION_NAME.match(file.path.name)
    title = re.search(r"(\w.*?)[\s,;\"]*population size", start, re.IGNORECASE)
    return _country(file, named[1][:-1] if named and named[1] else None, title[1] if title else "")


def _why_no_table(start: str) -> str:
    if is_web_page(start):
        return (
            "is an HTML web page, not data: probably the login or home page of mortality.org. "
            "Log in there and download the file again"
        )
    if not start.strip():
        return "is empty"
    if "\0" in start:
        return "is not a text file; unpack it, or save it as text"
    return "is not an HMD table: it has no header with Year, Age, and a sex or mx"


def _country(file: File, prefix: str | None, title: str) -> Country:
    """Return the population by a known code in the file's name or folders, or else by its title."""
    if code_in_name := _KNOWN_CODE.search(prefix or ""):
        return HMD_POPULATIONS[code_in_name[1].upper()]
    folders = [name for name in file.path.parent.parts[-2:] if name.upper() != "STATS"]
    folder = folders[-1] if folders else ""
    if prefix and prefix.isupper():
        return country_coded(prefix, title)
    if not prefix and folder in HMD_POPULATIONS:
        return HMD_POPULATIONS[folder]
    if known := hmd_population_named(title):
        return known
    is_code = re.fullmatch(r"[A-Z][A-Z_]{2,7}", folder) and folder not in ("HMD", "DATA")
    if code := prefix or (folder if is_code else title):
        return country_coded(code, title)
    raise InputError(
        f"{file} does not say which population it is; name it like SWE.{file.path.name}"
    )
