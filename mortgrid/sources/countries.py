"""Populations' codes and names: the HMD's, and those of ISO 3166."""

import re
from dataclasses import dataclass
from functools import cache

from mortgrid.sources.regions import REGIONS
from mortgrid.text import words


@dataclass(frozen=True)
class Country:
    """A population: a country, a part of one, or an aggregate of several."""

    code: str
    name: str
    region: str = "unknown"
    subregion: str = "unknown"
    is_aggregate: bool = False
    is_simulated: bool = False
    is_smoothed: bool = False  # over time, so that a year's values depend on later years


def _placed(code: str, name: str) -> Country:
    return Country(code, name, *REGIONS.get(code[:3], ("unknown", "unknown")))


def aggregate(code: str, name: str) -> Country:
    return Country(code, name or code, "aggregate", "aggregate", is_aggregate=True)


_HMD_NAMES = {
    "AUS": "Australia",
    "AUT": "Austria",
    "BEL": "Belgium",
    "BGR": "Bulgaria",
    "BLR": "Belarus",
    "CAN": "Canada",
    "CHE": "Switzerland",
    "CHL": "Chile",
    "CZE": "Czechia",
    "DEUTE": "East Germany",
    "DEUTNP": "Germany",
    "DEUTW": "West Germany",
    "DNK": "Denmark",
    "ESP": "Spain",
    "EST": "Estonia",
    "FIN": "Finland",
    "FRACNP": "France, civilian population",
    "FRATNP": "France",
    "GBRCENW": "England and Wales, civilian population",
    "GBRTENW": "England and Wales",
    "GBR_NIR": "Northern Ireland",
    "GBR_NP": "United Kingdom",
    "GBR_SCO": "Scotland",
    "GRC": "Greece",
    "HKG": "Hong Kong",
    "HRV": "Croatia",
    "HUN": "Hungary",
    "IRL": "Ireland",
    "ISL": "Iceland",
    "ISR": "Israel",
    "ITA": "Italy",
    "JPN": "Japan",
    "KOR": "Republic of Korea",
    "LTU": "Lithuania",
    "LUX": "Luxembourg",
    "LVA": "Latvia",
    "NLD": "Netherlands",
    "NOR": "Norway",
    "NZL_MA": "New Zealand, Maori",
    "NZL_NM": "New Zealand, non-Maori",
    "NZL_NP": "New Zealand",
    "POL": "Poland",
    "PRT": "Portugal",
    "RUS": "Russia",
    "SVK": "Slovakia",
    "SVN": "Slovenia",
    "SWE": "Sweden",
    "TWN": "Taiwan",
    "UKR": "Ukraine",
    "USA": "United States of America",
}
HMD_POPULATIONS = {code: _placed(code, name) for code, name in _HMD_NAMES.items()}

# What the UN, Eurostat and common use add to ISO 3166.
_BEYOND_ISO = {"XKX": "Kosovo", "CHI": "Channel Islands"}
_OTHER_LABELS = {
    "CHI": ["830"],
    "CIV": ["Ivory Coast"],
    "COD": ["Democratic Republic of the Congo", "Democratic Republic of Congo"],
    "CPV": ["Cape Verde"],
    "GBR": ["UK"],
    "GRC": ["EL"],
    "RUS": ["Russia"],
    "TUR": ["Turkey"],
    "XKX": ["412", "XK"],
}


def _bare(name: str) -> str:
    name = re.sub(r"^the |\b(total|national|population)\b", "", name.lower().replace("&", "and"))
    return " ".join(sorted(words(name)))  # "Korea, Republic of" is "Republic of Korea"


_HMD_BY_NAME = {_bare(country.name): country for country in HMD_POPULATIONS.values()}


def hmd_population_named(name: str) -> Country | None:
    """Return the population that an HMD title such as "France, Total Population" names."""
    return _HMD_BY_NAME.get(_bare(name))


@cache
def _iso_labels() -> dict[str, Country]:
    import pycountry

    labels = {code: [code, name] for code, name in _BEYOND_ISO.items()}
    for entry in pycountry.countries:
        names = [getattr(entry, key, "") for key in ("common_name", "name", "official_name")]
        labels[entry.alpha_3] = [entry.alpha_3, *filter(None, names), entry.alpha_2, entry.numeric]
    return {
        _bare(label): HMD_POPULATIONS.get(code) or _placed(code, known[1])
        for code, known in labels.items()
        for label in (*known, *_OTHER_LABELS.get(code, ()))
    }


def iso_country(label: str) -> Country | None:
    """Look up a country by its English name or its ISO 3166 code (alpha-2, alpha-3 or numeric)."""
    return _iso_labels().get(_bare(label.zfill(3) if label.isdecimal() else label))


def country_coded(code: str, name: str = "") -> Country:
    """Return the population with this code. An unknown code is accepted, and has no region."""
    if code in HMD_POPULATIONS:
        return HMD_POPULATIONS[code]
    known = iso_country(name or code) if code in REGIONS else None  # ALB may be Alberta
    return known if known and known.code == code else Country(code, name or code)
