"""Ages, years and sexes, as tables spell them."""

import re
from enum import Enum
from typing import NamedTuple

from mortgrid.sources.limits import AGES, YEARS
from mortgrid.text import folded


class Extra(Enum):
    """A label that stands for no group of its own."""

    TOTAL = "total"
    UNKNOWN = "unknown"


class Span(NamedTuple):
    """The first and the last age or year, as written. A plain number is both."""

    first: int
    last: int


OPEN = 999  # the last age of an open group
REST = Span(OPEN, OPEN)  # the ages after those that have a value

_TOTAL_WORDS = (
    "total totals tot all both bothsexes insgesamt gesamt zusammen ensemble totaal totale totalt "
    "ambos tous todos todas yhteensa"
)
SEX_WORDS = {
    word: sex
    for sex, spellings in {
        "female": "female females fem women woman girls weiblich frauen femme femmes feminin "
        "mujer mujeres femenino feminino mulheres vrouw vrouwen femmine donne kvinnor kvinder "
        "kvinner weibliches naiset",
        "male": "male males men man boys mannlich maennlich manner homme hommes masculin hombre "
        "mannliches miehet hombres masculino varones homens mannen maschi uomini mænd menn",
        "total": _TOTAL_WORDS,
    }.items()
    for word in spellings.split()
}
SEX_INITIALS = {"f": "female", "w": "female", "m": "male", "t": "total", "b": "total"}
SEX_NUMBERS = {"1": "male", "2": "female", "3": "total"}  # ISO 5218, and the UN's 3
BESIDE_H = {"h": "male", "m": "female"}  # where H is hommes or hombres, M is mujeres

_TOTAL = re.compile(
    rf"(age at time of death, )?({_TOTAL_WORDS.replace(' ', '|')}|sum|subtotal|grand total|"
    r"average|mean|median|age-standardi[sz]ed)\b[^\d]*"
)
_UNKNOWN = re.compile(
    r"(age at time of death, )?(age )?(unk|unknown|ns|not (stated|known|specified)|unspecified|"
    r"unbekannt|onbekend)"
)
# A note mark, as in "2020*", "2020 (p)" and "85+ [1]".
_MARK = re.compile(r"\s*(\*+|†|\([a-z ]{1,20}\)|(?<=[\d+])\s*[(\[][\w ]{1,12}[)\]]|(?<!,) \d\))$")
_AGE_WORDS = re.compile(
    r"\b(ages?d?|years?|yrs?|y|olds?|of|from|de|van|jahren?|jahr|"
    r"ans?|anos?|anni|anno|jaar|ar)\b"
)
_AROUND_AGE = re.compile(
    r"^age at time of death, |[- ]*(jahrige?|jarigen?|year-olds?)\b|(?<=\d)\.0\b"
)
_AGE_PREFIX = re.compile(r"^(age|[axy])[ _.]?(?=\d|[lg][te]\d|open)")
_AGE_RANGE = re.compile(r"(\d+) ?(?:[-_–]|to|a|bis|tot) ?(\d+)")  # noqa: RUF001
_AGE_BELOW = re.compile(
    r"(?:(\d+) ?(?:to|bis) ?)?(?:<|lt|under|less than|below|unter|moins|menos) ?(\d+)"
)
_AGE_INTERVAL = re.compile(r"\[(\d+), ?(\d+|inf)\)")
_AGE_OPEN = re.compile(
    r"(?:>=|≥|ge|>) ?(\d+)|"
    r"(\d+) ?(?:\+|-|_?plus|p|(?:and|or|&|und|oder|et|ou|och|og|en|of|y|e|o)? ?"
    r"(?:over|above|older|higher|aldre|more|up|mehr|alter|plus|ouder|mas|mais|oltre|piu))"
)
_PERIOD = re.compile(
    r"(?:x|y|yr|year|mid-?|\d\d?[./]\d\d?[./]|\d\d? [a-z]{3,9} )?[ _]?"  # X1950, or a day and month
    r"(\d{4})(?:\.0|[-+]|jj00| ?(?:[-/._ ]|to) ?(\d{4}|\d\d)|-\d\d-\d\d[ t\d:+z-]*)?"
    r"(?: ?(?:[bepr]|prov\.?|provisional|revised|estimated?))?"
)


def plain_label(text: str) -> str:
    """Return a label without SDMX's code in front or a number's format (392.0, 1.95E+03, 2,019)."""
    if coded := re.fullmatch(r"[A-Z0-9_-]{1,12}: ?([^\d\s].*|\d[^:]*)", text):  # F:Females
        text = coded[1]
    if re.fullmatch(r"[1-9][.,'\s]\d{3}(\.0+)?", text) and not text.endswith("000"):
        return text[0] + text[2:5]
    if re.fullmatch(r"\d{1,4}([.,]0\d?|([.,]\d+)?[eE]\+?0?\d)", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


_PART_OF_YEAR = re.compile(r"(?:(\d{1,3}) ?(?:-|to) ?|(<|under) ?)?(\d{1,3}) (day|week|month)s?")
_NEONATAL = {
    "early neonatal": (0, 7),
    "late neonatal": (7, 28),
    "neonatal": (0, 28),
    "post neonatal": (28, 365),
    "28 days to under 1 year": (28, 365),
}


def days_of(label: str) -> tuple[int, int] | None:
    """Return the days of life at which a group such as "7-27 days" starts, and has ended."""
    text = _unmarked(label)
    if not (match := _PART_OF_YEAR.fullmatch(text)):
        return _NEONATAL.get(text.replace("-", " "))
    first, end = 0 if match[2] else int(match[1] or match[3]), int(match[3]) + (not match[2])
    # The first month has 28 days, as neonatal deaths are counted.
    days = {"day": 1, "week": 7, "month": 365 / 12}[match[4]]
    start, stop = (28 if round(n * days) == 30 else round(n * days) for n in (first, end))
    return (start, 365 if stop in (364, 366) else stop) if start < stop else None


def _unmarked(label: str) -> str:
    return _MARK.sub("", folded(label.rstrip("¹²³⁴⁵⁶⁷⁸⁹⁾")))


def date_of(label: str) -> str | None:
    """Return "1 January" or "31 December" if a year is written as that date, and else None."""
    if re.search(r"-01-01|^0?1[./]0?1[./]|^0?1 jan", label.lower()):
        return "1 January"
    return "31 December" if re.search(r"-12-31|^31[./]12|^12/31|^31 dec", label.lower()) else None


def parse_age(label: str) -> Span | Extra | None:
    """Return the ages that a label such as "0", "1-4" or "85+" spans, or None if it is no age."""
    text = _unmarked(label)
    if _TOTAL.fullmatch(text):
        return Extra.TOTAL
    if _UNKNOWN.fullmatch(text):
        return Extra.UNKNOWN
    if days := days_of(label):  # within the first year, or of whole years
        is_whole = days[0] % 365 == days[1] % 365 == 0
        return Span(days[0] // 365, (days[1] - 1) // 365) if is_whole or days[1] <= 365 else None
    text = _AROUND_AGE.sub("", text.replace("one", "1"))
    text = " ".join(_AGE_WORDS.sub(" ", _AGE_PREFIX.sub("", text)).split())
    if text in ("infant", "infants"):
        return Span(0, 0)
    if text in ("open", "open-ended class"):
        return REST
    if match := re.fullmatch(r"(\d+)(?:[.,]0+)?", text):
        first = last = int(match[1][:9])
    elif match := _AGE_OPEN.fullmatch(text):
        first, last = int((match[1] or match[2])[:9]) + bool(re.match(r"> ?\d", text)), OPEN
    elif match := _AGE_RANGE.fullmatch(text):
        first, last = int(match[1][:9]), int(match[2][:9])
    elif match := _AGE_BELOW.fullmatch(text) or _AGE_INTERVAL.fullmatch(text):
        first = int((match[1] or "0")[:9])
        last = OPEN if match[2] == "inf" else int(match[2][:9]) - 1
    else:
        return None
    return Span(first, last if last in AGES else OPEN) if first in AGES and first <= last else None


def parse_period(label: str) -> Span | Extra | None:
    """Return the years that a label such as "1950" or "1950-54" spans, or None if it is no year."""
    text = _unmarked(label)
    if _TOTAL.fullmatch(text):
        return Extra.TOTAL
    if re.fullmatch(r"\d{4} \(.*partial.*\)", folded(label)):
        return Extra.UNKNOWN
    if not (match := _PERIOD.fullmatch(re.sub(r"^2[.,' ]000$", "2000", text))):
        return None
    first, last = int(match[1]), int(match[2] or match[1])
    if last < 100:  # 1950-54
        last = first + (last - first) % 100
    is_period = first in YEARS and last in YEARS and 0 <= last - first <= 25
    return Span(first, last) if is_period else None


def parse_sex(label: str) -> str | Extra | None:
    """Return "female", "male", "total" or `Extra.UNKNOWN`, or None if the label is no sex."""
    text = _unmarked(label).rstrip(".+")
    if _UNKNOWN.fullmatch(text):
        return Extra.UNKNOWN
    if _TOTAL.fullmatch(text) or text in ("persons", "people", "unisex", "btsx"):
        return "total"
    return SEX_WORDS.get(text) or SEX_INITIALS.get(text)
