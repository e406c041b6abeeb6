"""The warnings and notes that readers collect about their sources."""

import warnings
from typing import Any

from mortgrid.errors import some


class Remarks:
    """Collects remarks, so that each is made once however many countries or sheets it is about.

    A warning reaches every user. A note tells of something that is left out because it adds nothing
    to what is read, or because the user's options say so; only `mortgrid inspect` shows those.

    Attributes:
        tables: How each sheet was understood, if the remarks were made with `keep_tables`.
    """

    def __init__(self, *, keep_tables: bool = False) -> None:
        self._warnings: dict[str, dict[str, None]] = {}  # the subjects of each message
        self._notes: dict[str, dict[str, None]] = {}
        self._keeps_tables = keep_tables
        self.tables: dict[str, tuple[Any, Any]] = {}

    def add(self, subject: str, message: str, *, warn: bool = True) -> None:
        (self._warnings if warn else self._notes).setdefault(message, {})[subject] = None

    def keep(self, name: str, reading: Any, table: Any = None) -> None:
        """Remember a sheet's reading, and later its table."""
        if self._keeps_tables:
            self.tables[name] = reading, table

    def notes(self) -> list[str]:
        return _sentences(self._notes, 20)

    def warn(self) -> None:
        """Give the warnings that have not been given yet."""
        pending, self._warnings = self._warnings, {}
        for sentence in _sentences(pending, 3):
            warnings.warn(sentence, stacklevel=1)


def _sentences(remarks: dict[str, dict[str, None]], most_subjects: int) -> list[str]:
    sentences = []
    for message, (first, *others) in remarks.items():
        file, sign, _ = first.partition(", sheet ")  # a workbook is named once
        others = [other.removeprefix(file + sign) if sign else other for other in others]
        sentences.append(f"{some([first, *others], most_subjects)}: {message}")
    return sentences
