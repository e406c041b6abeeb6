"""Which sheets of a workbook, or objects of an R file, to load."""

import re
from typing import Any, NamedTuple

from mortgrid.text import folded

# A sheet's name and its content. That is None if it is not chosen, and HIDDEN if it is hidden.
Loaded = tuple[str, Any]
HIDDEN = "hidden"


class Choice(NamedTuple):
    """The sheets that the user has `named`, or else the visible ones that fit a `pattern`."""

    named: tuple[str, ...] = ()
    pattern: str = ""

    def takes(self, name: str) -> bool:
        if self.named:
            return folded(name) in map(folded, self.named)
        return bool(re.match(self.pattern, folded(name)))
