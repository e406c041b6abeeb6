"""Match causes of death to a config's labels, codes, numbers and ranges such as "C00..C97"."""

import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator

from mortgrid.errors import InputError, unknown
from mortgrid.settings import Labels
from mortgrid.text import folded

CauseNames = Labels[Annotated[str, BeforeValidator(lambda n: str(n) if type(n) is int else n)]]
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_RANGE = re.compile(r"(\D*)(\d{1,9})(?: ?\.\. ?\1?(\d{1,9}))?")
# A cause may be a part of an ICD-10 category, as C34.1 or C341, or several of them, as C33-C34.
_ICD = re.compile(r"([A-Z]\d\d)(?:\.?\d\d?| ?[-\u2013_] ?([A-Z]\d\d))?")
_ICD_RANGE = re.compile(r"([A-Z]\d\d)(?: ?\.\. ?([A-Z]\d\d))?")
# The HCD's codes, as in the cause "interm I033", have three digits where the ICD's have two.
_HCD = re.compile(r"\w+ ([SIL])(\d{3})")
_HCD_RANGE = re.compile(r"(?:([SIL])(?=\d{3}))?(\d{1,3})(?: ?\.\. ?\1?(\d{1,3}))?")


def named(wanted: Sequence[str], causes: Sequence[str]) -> list[int]:
    """Return the positions of the causes that match any name or range in `wanted`."""
    return [
        position
        for position, cause in enumerate(causes)
        if any(_matches(name, cause) for name in wanted)
    ]


def _matches(wanted: str, cause: str) -> bool:
    """Tell whether a cause has the wanted name, or lies within the wanted range."""
    if (span := _ICD_RANGE.fullmatch(wanted.upper())) and (code := _ICD.fullmatch(cause)):
        return span[1] <= code[1] and (code[2] or code[1]) <= (span[2] or span[1])
    if (span := _HCD_RANGE.fullmatch(wanted.upper())) and (code := _HCD.fullmatch(cause)):
        is_within = int(span[2]) <= int(code[2]) <= int(span[3] or span[2])
        return is_within and span[1] in (None, code[1])
    span, code = _RANGE.fullmatch(wanted), _NUMBERED.fullmatch(cause)
    if not (span and code):
        return folded(wanted) == folded(cause)
    # A bare number also names the HCD's "interm 19", but not the ICD's "C19".
    is_number_in_list = not span[1] and code[1].endswith(" ")
    prefix_matches = is_number_in_list or folded(span[1]) == folded(code[1])
    return prefix_matches and int(span[2]) <= int(code[2]) <= int(span[3] or span[2])


def check_named(key: str, wanted: Sequence[str], causes: Sequence[str]) -> None:
    """Raise an InputError about the config's `key` if a name in `wanted` matches no cause."""
    for name in wanted:
        if not named([name], causes):
            raise InputError(f"{key}: {unknown('cause', name, causes)}")
