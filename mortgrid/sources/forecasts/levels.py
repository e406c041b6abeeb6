"""The quantile levels that names such as e0_q10, "Lo 80" or "2.5%" state."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

POINT, MEDIAN = 0.0, 0.5  # the point forecast has a level that no quantile has

_EDGE = r"(?:(?<![a-z])|(?![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"  # of a word, also in camelCase
_NUMBER = r"(?<!\d)\d{1,3}(?:[.,]\d+)?(?!\d)"
_FILLER = rf"{_EDGE}(?:[cp]i|bound|limit|interval|prediction|conf(?:idence)?|credible){_EDGE}"
_GAP = rf"(?:[\W_]|{_FILLER}){{0,12}}"
_USUAL = "(?:80|90|95)"
# A number before "lower" may be an age, as in mx_80_lower, unless something shows that it is not.
_COVERAGE = (
    rf"{_NUMBER}(?= ?%)|(?<=\d[ _]){_USUAL}|(?<=[cp]i){_USUAL}|(?<![a-z\d]){_USUAL}(?=[ _]?[cp]i)"
)
_SIDE = rf"lower|upper|low|high|lo|hi|lwr|upr|[lu](?:b|cl|ci)|(?<=_)[lu](?={_USUAL})"
_WORD = "quantile|percentile|pctl?"
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_EDGE}(?P<word>{_WORD}|q|p)[ _.(=-]{{0,3}}(?P<number>{_NUMBER}) ?%?",
        rf"(?<![a-z\d])(?P<number>{_NUMBER})(?:st|nd|rd|th| ?%)?[ _-]?(?P<word>{_WORD})",
        rf"(?:(?P<before>{_COVERAGE}){_GAP})?{_EDGE}(?P<side>{_SIDE}){_EDGE}"
        rf"(?:{_GAP}(?P<number>{_NUMBER}) ?%?)?",
        rf"(?P<number>{_NUMBER}) ?%",
        rf"^X(?P<number>{_NUMBER})\.$",  # as R reads 2.5%
        r"(?<![a-z\d.])(?P<number>0[.,]\d+)",
        rf"{_EDGE}(?P<centre>median|mean|medium|point|central){_EDGE}(?:[ _.]?estimate)?",
    )
]
_PER_THOUSAND = ("005", "025", "975", "995")
_LONGEST_NAME = 100


class Mark(NamedTuple):
    """The part of a name that states a level.

    Attributes:
        rest: The name without that part, such as e0_male.
        level: The quantile level, or `POINT`. It is None where the name does not settle it.
        kind: "short" is for names such as q65 and p65, which may also be probabilities of dying
            and surviving. A "side" is a bound that does not state its interval.
    """

    rest: str
    level: float | None
    kind: Literal["point", "quantile", "short", "bound", "side"]


def marks_of(names: Iterable[str], interval: float | None = None) -> dict[str, Mark]:
    """Return the mark of each name that has one. `interval` is the coverage of plain bounds.

    The names of a table explain each other: q0.5 is not the median beside q99.5, and upper_90 is
    the quantile at 0.9 beside lower_10.
    """
    matches = {name: match for name in names if (match := _search(name))}
    numbers = {name: _number(match) for name, match in matches.items()}
    in_percent = any(number and 99 < number < 100 for number in numbers.values())
    ends: dict[bool, set[float]] = {True: set(), False: set()}
    for name, match in matches.items():
        if "side" in match.groupdict() and (number := numbers[name]):
            ends[_is_lower(match)].add(as_level(number, number >= 1) or 0)
    are_levels = max(ends[True], default=1) < MEDIAN and ends[True] == set(
        map(opposite, ends[False])
    )

    marks = {}
    for name, match in matches.items():
        rest = f"{match.string[: match.start()]} {match.string[match.end() :]}"
        rest = re.sub(rf"{_FILLER}|\(\W*\)", " ", rest, flags=re.IGNORECASE).strip(" _.,:-()")
        groups, number = match.groupdict(), numbers[name]
        if "centre" in groups:
            is_median = groups["centre"].lower() == "median"
            marks[name] = (
                Mark(rest, MEDIAN, "quantile") if is_median else Mark(rest, POINT, "point")
            )
        elif "side" in groups:
            level = interval if number is None else as_level(number, number >= 1)
            if level and (number is None or not are_levels):
                level = as_level((1 - level) / 2 if _is_lower(match) else (1 + level) / 2, False)
            marks[name] = Mark(rest, level, "side" if number is None else "bound")
        elif number:  # q0 is the probability that an infant dies
            is_percent = in_percent or number >= 1 or re.search(r"%|\.$", match[0])
            is_short = re.fullmatch(r"[qp]\D*\d+ ?", match[0], re.IGNORECASE) and number % 1 == 0
            level = as_level(number, bool(is_percent))
            marks[name] = Mark(rest, level, "short" if is_short else "quantile")
    return marks


def as_level(number: float, is_percent: bool) -> float | None:
    """Return a probability, rounded so that levels can be compared, or None if it is not one."""
    level = round(number / 100 if is_percent else number, 6)
    return level if 0 < level < 1 else None


def opposite(level: float) -> float:
    """Return the level at the other end of the central prediction interval."""
    return round(1 - level, 6)


def _search(name: str) -> re.Match[str] | None:
    if len(name) > _LONGEST_NAME:
        return None
    text = re.sub(r"(?<=[qp]0)_(?=\d)|(?:(?<=[qp]2)|(?<=[qp]97))_(?=5)", ".", name)
    return next(filter(None, (pattern.search(text) for pattern in _PATTERNS)), None)


def _number(match: re.Match[str]) -> float | None:
    text = match.groupdict().get("number") or match.groupdict().get("before")
    if text is None:
        return None
    return int(text) / 1000 if text in _PER_THOUSAND else float(text.replace(",", "."))


def _is_lower(match: re.Match[str]) -> bool:
    return match["side"].lower().startswith("l")
