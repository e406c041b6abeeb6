"""What a file of the Human Mortality Database holds, judged from its first lines and its name.

    Sweden, Deaths (period 1x1),   Last modified: 29 May 2025;  Methods Protocol: v6 (2017)

      Year          Age             Female            Male           Total

The title says best what kind of table it is, since files get renamed.
"""

import re
import warnings
from dataclasses import dataclass

from mortgrid.errors import InputError
from mortgrid.sources.countries import COUNTRIES, Country, country_coded, country_named
from mortgrid.sources.files import File
from mortgrid.text import decode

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
    r"\s*\((?P<scope>period|cohort)?\s*(?P<layout>[^)]*)\)[\s,;\"]*(?P<sex>fe|ma|to|bo)?",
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
_KNOWN_CODE = re.compile(rf"(?:^|[._ -])({'|'.join(COUNTRIES)})$", re.IGNORECASE)
_WEB_PAGE = re.compile(r"<(!doctype html|html|head|body)\b", re.IGNORECASE)


class NotPeriodData(InputError):
    """A file that is passed over in a folder, and refused when it is named."""


@dataclass(frozen=True)
class Heading:
    file: File
    country: Country
    in_title: Country | None
    kind: str  # deaths, exposure, mx or life table
    sex: str | None  # of a life table
    layout: tuple[int, int]  # the usual width of a period, and of an age group
    last_modified: str


def header_line(text: str) -> re.Match[str] | None:
    return _HEADER.search(text)


def read_heading(file: File) -> Heading:
    start = decode(file.read(4096))
    header = None if "\0" in start else header_line(start)
    title = _TITLE.search(start[: header.start()]) if header else None
    name = _NAME.match(file.path.name)
    if not header:
        raise _no_table(file, start, has_data_name=bool(name))

    columns = set(re.findall(r"\w+", header[0].lower()))
    if title:
        kind, layout, sex = _KINDS_BY_TITLE[title["kind"].lower()], title["layout"], title["sex"]
        if (title["scope"] or "").lower() == "cohort":
            raise NotPeriodData(f"{file} holds cohort data; mortgrid needs the period files")
    elif name and "population size" not in start.lower():
        kind = _KINDS_BY_NAME.get(name["kind"].lower(), "life table")
        layout, sex = name["layout"], None
    else:
        is_population = "population" in f"{file.path.name} {start}".lower()
        raise NotPeriodData(
            f"{file} holds population sizes, which are not exposures; use Exposures_1x1.txt"
            if is_population
            else f"{file} has neither an HMD title line nor a name such as SWE.Deaths_1x1.txt"
        )
    widths = re.fullmatch(r"(\d+)x(\d+)", layout.strip())
    if not widths or "cohort" in columns:
        raise NotPeriodData(f"{file} is split by Lexis triangle; use the period files (1x1)")

    if kind == "life table":
        sex = sex or (name["kind"] if name and name["kind"].lower().endswith("ltper") else None)
        if not sex:
            raise InputError(f"{file}: neither its title nor its name tells the life table's sex")
    titled = "".join(filter(str.isprintable, title["name"] if title else "")).strip(' "')
    modified = re.search(r"Last modified:\s*(\d+[ -]\w+[ -]\d+)", start)
    return Heading(
        file,
        _country(file, name["code"] if name else None, titled),
        country_named(titled),
        kind,
        _SEXES_BY_INITIAL[sex[0].lower()] if sex and kind == "life table" else None,
        (int(widths[2]), int(widths[1])),
        modified[1] if modified else "",
    )


def _no_table(file: File, start: str, has_data_name: bool) -> InputError:
    if _WEB_PAGE.search(start):
        problem = (
            "is an HTML web page, not data: probably the login or home page of mortality.org. "
            "Log in there and download the file again"
        )
    elif not start.strip():
        problem = "is empty"
    elif file.path.suffix.lower() == ".zip":
        problem = "is a zip inside another source; give the zip itself as the source"
    elif "\0" in start:
        problem = "is not a text file; unpack it, or save it as text"
    else:
        problem = "is not an HMD table: it has no header with Year, Age, and a sex or mx"
    if has_data_name and file.path.suffix == ".txt":
        return InputError(f"{file} {problem}")
    if has_data_name and not file.named:
        warnings.warn(f"passed over: {file} {problem}", stacklevel=1)
    return NotPeriodData(f"{file} {problem}")


def _country(file: File, prefix: str | None, title: str) -> Country:
    """By a known code in the file's name or folders, or else by the name in its title."""
    if code_in_name := _KNOWN_CODE.search(prefix or ""):
        return COUNTRIES[code_in_name[1].upper()]
    folders = [name for name in file.path.parent.parts[-2:] if name.upper() != "STATS"]
    folder = folders[-1] if folders else ""
    if prefix and prefix.isupper():
        return country_coded(prefix, title)
    if not prefix and folder in COUNTRIES:
        return COUNTRIES[folder]
    if known := country_named(title):
        return known
    is_code = re.fullmatch(r"[A-Z][A-Z_]{2,7}", folder) and folder not in ("HMD", "DATA")
    if code := prefix or (folder if is_code else title):
        return country_coded(code, title)
    raise InputError(
        f"{file} does not say which population it is; name it like SWE.{file.path.name}"
    )
