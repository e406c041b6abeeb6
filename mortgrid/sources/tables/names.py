"""What the names of columns, sheets and files say."""

import re
from dataclasses import dataclass
from functools import lru_cache

from mortgrid.sources.tables.labels import (
    SEX_INITIALS,
    SEX_WORDS,
    Span,
    parse_age,
    parse_period,
)
from mortgrid.text import folded, words

# For each column of labels, its usual names without blanks. Of several, the earlier one is taken.
_KEYS = {
    "age": [
        "age(grp|group)?(start|from|lower|min|lo)|startage|agex",
        "age|alter|altersjahre?|leeftijd|edad|eta|idade|alder|x",
        "ages|age(grp|groups?|class|band|range|label|(in)?years|code|atdeath|lastbirthday)|"
        "(single|five|ten)yearage(s|groups)|altersgruppen?|groupedage|grupodeedad",
    ],
    "year": [
        "(calendar|reference)?year|yr|jahr|annee|ano|anno|jaar|ar|vuosi|rok",
        "years|year(code|ofdeath)|time(period)?|periode?n?|(reference)?date",
    ],
    "sex": ["sex|gender|geschlecht|sexe|sexo|sesso|geslacht|kon|køn", "sex(name|label|code|id)"],
    "country": [
        "locid|locationcode",
        "iso(3|a3|3c|code)?(alpha)?(code)?|alpha3|country(code|iso3?)|cntry|popname|geo|refarea",
        "code|iso2(code)?",
    ],
    "country_name": [
        "country(name|orarea)?|regionsubregioncountryorarea|geopoliticalentity|pays|pais|land",
        "location(name)?|entity|name",
        "region|area|state|province|territory",
    ],
    "variable": ["variable|indicator|indicde|measure|statistic|series|quantity"],
}
_VARIABLES = {
    "qx": r"(death|mortality)? ?probabilit(y|ies)( of)?( dying| death)?( qx)?|probdeath|qx|q|"
    r"sterbewahrscheinlichkeit",
    "mx": r"(central )?(death|mortality) ?rates?( mx)?|rates?|mx|asdr|asmr|sterberate",
    "exposure": r"exposures?( to risk)?|exposed( to risk)?|expos?|person ?years|pyrs|pop exposure|"
    r"population exposure",
    "deaths": r"deaths?|dths?|died|gestorbene|sterbefalle|todesfalle|deces|defunciones|muertes|"
    r"obitos|decessi|morti|overledenen|doda|døde",
    "population": r"populations?|pop|inhabitants|residents|bevolkerung|einwohner|poblacion|"
    r"populacao|popolazione|bevolking|befolkning|folkmangd",
}
_SYMBOLS = {  # in life tables, dx and ex mean other things
    **dict.fromkeys(["D", "Dx", "Dxt", "nDx"], "deaths"),
    **dict.fromkeys(["E", "Ex", "Ext", "nEx", "Nx", "nNx"], "exposure"),
}
_RATE_SYMBOL = re.compile(
    r"(?<![a-z])(?:n_?)?([mq])(?:[ _]?x(?-i:(?![a-z]))|\(x[^)]*\))", re.IGNORECASE
)
_VALUE = re.compile(r"(obs(ervation)? )?values?|val|counts?|n|number|wert|valeur|valor")
_FILLER = re.compile(
    r"\b(number of|no of|n(?= deaths)|counts?|persons|in|as of|on|at risk|at|age specific|"
    r"estimates?|observed|registered|resident|sexes|size)\b"
)
_PER = re.compile(
    r"(?:per|pro|pour|por|je) (1(?: ?0){2,6}|100k|thousand|mille)\b( population| inhabitants)?"
)
_THOUSANDS = re.compile(r"\b(thousands?|tausend|milliers|(in|x) 1 ?000s?|(?<!\d )000s?)\b")
_LONGEST_NAME = 100
_DATES = {
    "1 January": r"\b1(st)? ?jan(uary|uar|vier|uari)?\b|\bjan(uary)? ?1(st)?\b|start of year",
    "31 December": r"\b31(st)? ?de[cz](ember|embre)?\b|\bdec(ember)? ?31(st)?\b|end of year",
    "1 July": r"\b1(st)? ?july?\b|\b30 june\b|\bmid ?year\b|\b(mean|average)(?= pop)",
}


@dataclass(frozen=True)
class Facets:
    """What a column's name, or a title, says of the values under it."""

    variable: str | None = None
    sex: str | None = None
    year: str | None = None
    age: str | None = None
    scale: float | None = None
    date: str | None = None


@lru_cache(4096)
def key_named(name: str) -> tuple[str, int] | None:
    """The role of a column of labels, and its rank among names for that role."""
    if len(name) > _LONGEST_NAME:
        return None
    bare = "".join(words(re.sub(r"[(\[].*[)\]]", "", name)))
    for role, patterns in _KEYS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, bare):
                return role, rank
    return None


@lru_cache(4096)
def facets_of_column(name: str) -> Facets | None:
    """None unless every word is understood: "deaths from cancer" are not all deaths."""
    if len(name) > _LONGEST_NAME:
        return None
    if name in _SYMBOLS:
        return Facets(_SYMBOLS[name])
    text, scale, date = _units(_RATE_SYMBOL.sub(r"\1x", name))
    if _VALUE.fullmatch(text):
        return Facets(scale=scale)
    tokens = _FILLER.sub(" ", text).split()
    sexes = [token for token in tokens if token in SEX_WORDS]
    sexes = sexes or [token for token in tokens[-1:] + tokens[:1] if token in SEX_INITIALS]
    named = [SEX_WORDS.get(word) or SEX_INITIALS[word] for word in sexes]
    sex = min(named, default=None)  # "total female deaths" are women's
    rest = " ".join(token for token in tokens if token not in sexes)
    variable = None
    for candidate, pattern in _VARIABLES.items():
        if found := re.match(rf"({pattern})\b ?", rest) or re.search(rf" ({pattern})$", rest):
            variable, rest = candidate, rest.replace(found[0], "", 1)
            break
    if not rest:
        return Facets(variable, sex, None, None, scale, date) if variable or sex else None
    # Only the name itself has the signs of "85+" and "1-4".
    for label in _without_words(name, keep=rest.split()):
        if isinstance(parse_period(label), Span):
            return Facets(variable, sex, label, None, scale, date)
        if isinstance(parse_age(label), Span):
            return Facets(variable, sex, None, label, scale, date)
    return None


def _without_words(name: str, keep: list[str]) -> list[str]:
    def kept(word: re.Match[str]) -> str:
        return word[0] if set(words(word[0])) & set(keep) else ""

    return [name, re.sub(r"[^\W_]+", kept, name).strip(" _.:,/()")]


def facets_of_title(title: str) -> Facets:
    """What a title or a file's name mentions, where it mentions only one of a kind."""
    text, scale, date = _units(title)
    text = re.sub(r"population division|world population prospects|total population,?", " ", text)
    variables = set()
    for variable, pattern in _VARIABLES.items():
        text, times = re.subn(rf"\b(?!q\b)({pattern})(?=\d*\b)", " ", text)
        variables |= {variable} if times else set()
    tokens = text.split()
    sexes = {SEX_WORDS.get(token) for token in tokens if token not in ("all", "total")} - {None}
    if not sexes and 0 < len(tokens) < 4 and tokens[-1] in "fm":  # deaths_f.csv
        sexes = {SEX_INITIALS.get(tokens[-1])}
    years = {token for token in re.findall(r"\d+", text) if re.fullmatch(r"(1[6-9]|20)\d\d", token)}
    return Facets(_only(variables), _only(sexes), _only(years), None, scale, date)


def _only(found: set[str] | set[str | None]) -> str | None:
    return next(iter(found)) if len(found) == 1 else None


def _units(name: str) -> tuple[str, float | None, str | None]:
    """The words of a name without its unit and date; and those two."""
    text = " ".join(words(name.replace("‰", " per 1000").replace("%", " per 100")))
    scale = None
    if per := _PER.search(text):
        base = {"thousand": "1000", "mille": "1000", "100k": "100000"}.get(per[1], per[1])
        text, scale = text.replace(per[0], ""), 1 / int(base.replace(" ", ""))
    elif _THOUSANDS.search(text):
        text, scale = _THOUSANDS.sub("", text), 1000.0
    for date, pattern in _DATES.items():
        if re.search(pattern, text):
            return " ".join(re.sub(pattern, " ", text).split()), scale, date
    return " ".join(text.split()), scale, None


def same_name(a: str, b: str) -> bool:
    return folded(a) == folded(b)
