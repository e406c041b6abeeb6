"""Warnings that are given once, however many countries they concern."""

import warnings

from mortgrid.errors import some


class Remarks:
    def __init__(self) -> None:
        self._countries: dict[str, dict[str, None]] = {}

    def add(self, country: str, message: str) -> None:
        self._countries.setdefault(message, {})[country] = None

    def warn(self) -> None:
        for message, countries in self._countries.items():
            warnings.warn(f"{some(countries, 3)}: {message}", stacklevel=1)
