"""Errors that are the user's to mend."""

import difflib
import re
from collections.abc import Iterable
from itertools import groupby


class InputError(ValueError):
    """Bad input or config. It is a `ValueError`, whose message names the cause.

    The command line prints the message, and exits with 2.

    Example:
        >>> import mortgrid
        >>> try:
        ...     mortgrid.validate("demo", models="lee_karter")
        ... except mortgrid.InputError as error:
        ...     print(error)
        grid.models: unknown model 'lee_karter'; did you mean 'lee_carter'?
    """

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


def without_secrets(text: str) -> str:
    """Take the passwords and queries out of any addresses, since a query may hold a key."""
    text = re.sub(r"(?<=://)[^\s/@:'\"]*:[^\s@'\"]*@", "", text)
    return re.sub(r"(://[^\s?'\"]*)\?[^\s'\"]*", r"\1", text)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, and suggest the nearest."""
    by_lower_case = {option.lower(): option for option in known}
    options = list(by_lower_case.values())
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    return f"unknown {what} {name!r}; choose from {some(options, 15)}"


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def runs(years: Iterable[int]) -> list[list[int]]:
    """Split rising years into runs of consecutive ones."""
    numbered = groupby(enumerate(years), lambda pair: pair[1] - pair[0])
    return [[year for _, year in run] for _, run in numbered]


def spans(years: Iterable[int]) -> str:
    """List rising years with each run as a span, as in "1914 to 1918, 1944"."""
    return some(f"{run[0]} to {run[-1]}" if run[1:] else run[0] for run in runs(years))
