"""How a config names causes: by label, code or number, or by a range such as "C00..C97"."""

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
    """The positions of the causes that any of `wanted` names."""
    return [at for at, cause in enumerate(causes) if any(_names(own, cause) for own in wanted)]


def _names(wanted: str, cause: str) -> bool:
    if (codes := _ICD_RANGE.fullmatch(wanted.upper())) and (own := _ICD.fullmatch(cause)):
        return codes[1] <= own[1] and (own[2] or own[1]) <= (codes[2] or codes[1])
    if (codes := _HCD_RANGE.fullmatch(wanted.upper())) and (own := _HCD.fullmatch(cause)):
        is_within = int(codes[2]) <= int(own[2]) <= int(codes[3] or codes[2])
        return is_within and codes[1] in (None, own[1])
    span, numbered = _RANGE.fullmatch(wanted), _NUMBERED.fullmatch(cause)
    if not (span and numbered):
        return folded(wanted) == folded(cause)
    # A bare number also names the HCD's "interm 19", but not the ICD's "C19".
    is_listed = not span[1] and numbered[1].endswith(" ")
    is_alike = is_listed or folded(span[1]) == folded(numbered[1])
    return is_alike and int(span[2]) <= int(numbered[2]) <= int(span[3] or span[2])


def check_named(key: str, wanted: Sequence[str], causes: Sequence[str]) -> None:
    for own in wanted:
        if not named([own], causes):
            raise InputError(f"{key}: {unknown('cause', own, causes)}")
