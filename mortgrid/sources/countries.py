"""Populations' names, and their regions as in the UN's World Population Prospects."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Country:
    code: str
    name: str
    region: str = "unknown"
    subregion: str = "unknown"
    is_aggregate: bool = False
    is_simulated: bool = False


_HMD_POPULATIONS = {
    ("Asia", "Eastern Asia"): {
        "HKG": "Hong Kong",
        "JPN": "Japan",
        "KOR": "Republic of Korea",
        "TWN": "Taiwan",
    },
    ("Asia", "Western Asia"): {"ISR": "Israel"},
    ("Europe", "Eastern Europe"): {
        "BGR": "Bulgaria",
        "BLR": "Belarus",
        "CZE": "Czechia",
        "HUN": "Hungary",
        "POL": "Poland",
        "RUS": "Russia",
        "SVK": "Slovakia",
        "UKR": "Ukraine",
    },
    ("Europe", "Northern Europe"): {
        "DNK": "Denmark",
        "EST": "Estonia",
        "FIN": "Finland",
        "GBR_NP": "United Kingdom",
        "GBR_NIR": "Northern Ireland",
        "GBR_SCO": "Scotland",
        "GBRCENW": "England and Wales, civilian population",
        "GBRTENW": "England and Wales",
        "IRL": "Ireland",
        "ISL": "Iceland",
        "LTU": "Lithuania",
        "LVA": "Latvia",
        "NOR": "Norway",
        "SWE": "Sweden",
    },
    ("Europe", "Southern Europe"): {
        "ESP": "Spain",
        "GRC": "Greece",
        "HRV": "Croatia",
        "ITA": "Italy",
        "PRT": "Portugal",
        "SVN": "Slovenia",
    },
    ("Europe", "Western Europe"): {
        "AUT": "Austria",
        "BEL": "Belgium",
        "CHE": "Switzerland",
        "DEUTE": "East Germany",
        "DEUTNP": "Germany",
        "DEUTW": "West Germany",
        "FRACNP": "France, civilian population",
        "FRATNP": "France",
        "LUX": "Luxembourg",
        "NLD": "Netherlands",
    },
    ("Latin America and the Caribbean", "South America"): {"CHL": "Chile"},
    ("Northern America", "Northern America"): {"CAN": "Canada", "USA": "United States of America"},
    ("Oceania", "Australia/New Zealand"): {
        "AUS": "Australia",
        "NZL_MA": "New Zealand, Maori",
        "NZL_NM": "New Zealand, non-Maori",
        "NZL_NP": "New Zealand",
    },
}
COUNTRIES = {
    code: Country(code, name, region, subregion)
    for (region, subregion), names in _HMD_POPULATIONS.items()
    for code, name in names.items()
}


def _bare(name: str) -> str:
    name = re.sub(r"^the |\b(total|national|population)\b", "", name.lower().replace("&", "and"))
    return re.sub(r"\W", "", name)


_BY_NAME = {_bare(country.name): country for country in COUNTRIES.values()}


def country_named(name: str) -> Country | None:
    """The population that an HMD title such as "France, Total Population" stands for."""
    return _BY_NAME.get(_bare(name))


def country_coded(code: str, name: str = "") -> Country:
    """A code that we have never seen is accepted, with its region unknown."""
    return COUNTRIES.get(code) or Country(code, name or code)
