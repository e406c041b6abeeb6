"""What the names of columns, sheets and files say."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from mortgrid.sources.tables.labels import (
    BESIDE_H,
    SEX_INITIALS,
    SEX_WORDS,
    Span,
    parse_age,
    parse_period,
    parse_sex,
)
from mortgrid.text import folded, words

RATES = ("mx", "qx", "lx")  # each gives the others
# A "mortality rate" is mx to a demographer, and qx to an actuary.
SURELY_MX = re.compile(r"m[ _(]?x|\(m\)|central|death|asdr|sterbe", re.IGNORECASE)
BY_BIRTH = re.compile(r"(birth.?)?cohort|birth.?year|year.of.birth|geburtsjahr(gang)?", re.I)
# For each column of labels, its usual names without blanks. Of several, the earlier one is taken.
_KEYS = {
    "age": [
        "age(grp|group)?(start|from|lower|min|lo)|startage|agex",
        "age|alter|altersjahre?|leeftijd|edad|eta|idade|alder|ika",
        "ages|age(grp|groups?|class|band|range|label|(in)?years|code|(at|in|en|last)[a-z]+)|"
        "(single|five|ten)yearage(s|groups)|altersgruppen?|groupedage|grupodeedad|ageexact|"
        "exactage|(genaues|vollendetes)alter(injahren)?|leeftijdop[0-9]+[a-z]+",
        "x",
    ],
    "year": [
        "(calendar|reference)?year|yr|jahr|annee|ano|anno|jaar|ar|vuosi|rok",
        "years|year(code|ofdeath)|time(period)?|period(e|en|o)?|zeit|(ref|reference)?date",
    ],
    "sex": [
        "sex|gender|geschlecht|sexe|sexo|sesso|geslacht|kon|køn|kjønn|sukupuoli",
        "sex(name|label|code|id)",
    ],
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
_CAUSE = re.compile(
    r"(underlying|death)?causes?(ofdeath)?(name|label|group|category|code|id)?|u?cod|"
    r"icd(9|10|11)?(code|chapter)?|todesursache|causededeces|causa(demuerte)?|doodsoorzaak"
)
_VARIABLES = {
    "qx": r"(death|mortality)? ?probabilit(y|ies)( of)?( dying| death)?( qx)?|probdeath|"
    r"((death|mortality) rates? )?qx|q|sterbewahrscheinlichkeit|sterftekans|riesgo de muerte",
    "mx": r"(central )?(death|mortality) ?rates?( mx)?|rates?|mx|asdr|asmr|sterberate|"
    r"tasa de mortalidad|taux de mortalite",
    "lx": r"lx|survivors|uberlebende|supervivientes|survivants",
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
    r"(?<![a-z])(?:n_?)?([mql])(?:[ _]?x(?-i:(?![a-z]))|\(x[^)]*\)|(?-i:(?<=[a-z] \([mq]))\))",
    re.IGNORECASE,
)
# A symbol settles a long name, as in "Survivors at age x (lx)".
_LAST_SYMBOL = re.compile(r"(?P<words>.+) [(\[]n?(?P<symbol>[mqlQ])(?i:x|\(x\))[)\]]")
_FIRST_SYMBOL = re.compile(r"n?(?P<symbol>[Mql])x - (?P<words>.+)")
_OF_LIFE_TABLE = re.compile(r"(?<![A-Za-z])(n_?)?[adepLST](_?x|\(x[^)]*\))(?![A-Za-z])")
_VALUE = re.compile(r"(obs(ervation)? )?values?|val|counts?|n|number|wert|valeur|valor|aantal")
_FILLER = re.compile(
    r"\b(number of|no of|n(?= deaths)|counts?|persons|in|as of|on|at risk|at|age specific|"
    r"estimates?|observed|geschlecht|registered|resident|sexes|size|provisional|final|revised|"
    r"nombre de|numero de|anzahl|ziffer|aantal|antal|op|getal|au|am|den)\b"
)
_PER = re.compile(
    r"(?:per|pro|pour|por|je) (1(?: ?0){2,6}|100k|thousand|mille)\b( population| inhabitants)?"
)
_THOUSANDS = re.compile(r"\b(thousands?|tausend|milliers|(in|x) 1 ?000s?|(?<!\d )000s?)\b")
_NO_UNIT = re.compile(r"nearest (thousand|1 ?000)|(?<=survivors )per [10 ]+|per [10 ]+ born")
_CODE_AND_LABEL = re.compile(r"^([A-Z_]+|geo|sex|age|indic_de): ?[A-Z].*")  # as SDMX writes names
_LONGEST_NAME = 100
_DATES = {
    "1 July": r"\b0?1(st|er)? ?july?\b|\b30 june\b|\bmid ?year\b|"
    r"\b(mean|average)(?= pop| year ended)|"
    r"\bgemiddelde(?= bevolking)|"
    r"(?<=population )moyenne",
    "1 January": r"\b0?1(st|er|o)? ?(de )?(jan[a-z]*|enero|gennaio)\b|\bjan(uary)? ?1(st)?\b|"
    r"\b(start|beginning) of (the )?year|\bam 0?1 0?1\b|"
    r"(?<=population size )(1 year|5 year|abridged)\b",  # the HMD's title
    "31 December": r"\b31(st)? ?(de )?(d[ei][cz][a-z]*|12)\b|\bdec(ember)? ?31(st)?\b|"
    r"\bend of (the )?year|\byear end\b|\bjahresende",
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

    @property
    def labels(self) -> dict[str, str]:
        """The facets that tell one value from another: its variable, sex, year and age."""
        kinds = ("variable", "sex", "year", "age")
        return {kind: label for kind in kinds if (label := getattr(self, kind))}

    def overlaid(self, other: "Facets | None") -> "Facets":
        """Return what both say. Where they disagree, the `other` prevails."""
        return replace(self, **{k: v for k, v in vars(other or self).items() if v})


@lru_cache(4096)
def key_named(name: str) -> tuple[str, int] | None:
    """Return the role of a column of labels, and the name's rank among those for that role."""
    if len(name) > _LONGEST_NAME:
        return None
    bare = "".join(words(re.sub(r"[(\[].*[)\]]", "", _CODE_AND_LABEL.sub(r"\1", name))))
    for role, patterns in _KEYS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, bare):
                return role, rank
    return None


@lru_cache(4096)
def facets_of_column(name: str, h_is_male: bool = False) -> Facets | None:
    """Return what a column's name says of its values, or None unless every word is understood.

    "Deaths from cancer", for example, must not be read as all deaths.
    """
    if len(name) > _LONGEST_NAME or is_of_life_table(name):
        return None
    if name in _SYMBOLS:
        return Facets(_SYMBOLS[name])
    if described := _LAST_SYMBOL.fullmatch(name) or _FIRST_SYMBOL.fullmatch(name):
        said = facets_of_title(described["words"])
        if said.variable == f"{described['symbol'].lower()}x":
            return said
    if labelled := _with_label(Facets(), name):
        return labelled
    text, scale, date = _units(_RATE_SYMBOL.sub(r"\1x", _CODE_AND_LABEL.sub(r"\1", name)))
    if _VALUE.fullmatch(text):
        return Facets(scale=scale)
    tokens = _FILLER.sub(" ", text).split()
    sexes = [token for token in tokens if token in SEX_WORDS]
    initials = SEX_INITIALS | BESIDE_H if h_is_male else SEX_INITIALS
    sexes = sexes or [token for token in tokens[-1:] + tokens[:1] if token in initials]
    named = [SEX_WORDS.get(word) or initials[word] for word in sexes]
    sex = min(named, default=None)  # "total female deaths" are women's
    rest = " ".join(token for token in tokens if token not in sexes)
    variable = None
    for candidate, pattern in _VARIABLES.items():
        if match := re.match(rf"({pattern})\b ?", rest) or re.search(rf" ({pattern})$", rest):
            variable, rest = _per(candidate, scale), rest.replace(match[0], "", 1)
            break
    facets = Facets(variable, sex, scale=scale, date=date)
    if not rest:
        return facets if variable or sex else None
    # Only the name itself has the signs of "85+" and "1-4".
    return _with_label(facets, _without_words(name, keep=rest.split()))


def is_of_life_table(name: str) -> bool:
    """Tell whether a name has the symbol of a life table's function that no rates are made of."""
    return bool(_OF_LIFE_TABLE.search(name))


def unit_and_date(text: str) -> Facets:
    """Return only the unit, and the day of counting, that a text mentions."""
    _, scale, date = _units(text)
    return Facets(scale=scale, date=date)


def unknown_words(name: str) -> list[str]:
    """Return the words of a name that are neither a unit, a date nor mere filling."""
    return re.findall(r"[^\W\d]{2,}", _FILLER.sub(" ", _units(name)[0]))


@dataclass(frozen=True)
class Vocabulary:
    """The names of the columns in one kind of table, with those that the user has added."""

    key: Callable[[str], tuple[str, int] | None] = key_named
    facets: Callable[..., Facets | None] = facets_of_column
    is_total_by_default: bool = True  # where nothing names a sex
    named: dict[str, str] = field(default_factory=dict)  # the option `columns`
    summed: Sequence[str] = ()  # the option `sum_over`

    def role(self, name: str) -> str | None:
        """Return the role of a column of labels that has this name."""
        roles = [role for role, column in self.named.items() if same_name(name, column)]
        if any(same_name(name, column) for column in self.summed):
            return "sum_over"
        ranked_role = self.key(roles[0] if roles else name)
        return ranked_role[0] if ranked_role else None


def with_ages(known: Vocabulary, age_labels: Mapping[str, str]) -> Vocabulary:
    """Return a vocabulary in which the labels of the option `age_labels` may head columns."""
    ages = {folded(label) for label, age in age_labels.items() if isinstance(parse_age(age), Span)}

    def facets(name: str, h_is_male: bool = False) -> Facets | None:
        return Facets(age=name) if folded(name) in ages else known.facets(name, h_is_male)

    return replace(known, facets=facets) if ages else known


def key_or_cause(name: str) -> tuple[str, int] | None:
    """Do as `key_named`, but know columns of causes too. Their names rank before their codes."""
    bare = "".join(words(re.sub(r"[(\[].*[)\]]", "", name[:_LONGEST_NAME])))
    is_code = bool(re.search("code|id$|icd", bare))
    return ("cause", is_code) if _CAUSE.fullmatch(bare) else key_named(name)


def _with_label(facets: Facets, label: str) -> Facets | None:
    """Return the facets with `label` as their year or age, or None if it is neither."""
    if isinstance(parse_period(label), Span):
        return replace(facets, year=label)
    return replace(facets, age=label) if isinstance(parse_age(label), Span) else None


def _without_words(name: str, keep: list[str]) -> str:
    def kept(word: re.Match[str]) -> str:
        return word[0] if set(words(word[0])) & set(keep) else ""

    return re.sub(r"[^\W_]+", kept, name).strip(" _.:,/()")


def _per(variable: str, scale: float | None) -> str:
    """Return the variable, or mx if it is deaths with a unit such as "per 1,000"."""
    return "mx" if variable == "deaths" and scale and scale < 1 else variable


def facets_of_title(title: str) -> Facets:
    """Return the facets that a title mentions, except those of which it mentions several."""
    text = re.sub(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\bLx|(?<=_)Lx", " ", title)
    text, scale, date = _units(text)
    text = re.sub(r"population division|world population prospects|total population", " ", text)
    variables = {
        _SYMBOLS[symbol] for symbol in ("Dxt", "Ext") if symbol in re.split(r"[_$]", title)
    }
    variables |= {_SYMBOLS[symbol] for symbol in ("Dx", "Ex") if symbol == title.split("$")[-1]}
    for variable, pattern in _VARIABLES.items():
        text, times = re.subn(rf"\b(?!q\b)({pattern})(?=\d*\b)", " ", text)
        variables |= {_per(variable, scale)} if times else set()
    tokens = set(re.findall(r"[^\W\d]+", text)) - {"all", "total", "man"}  # the Isle of Man
    sexes = {SEX_WORDS[token] for token in tokens if token in SEX_WORDS}
    years = re.findall(
        r"(?<![\d.])(?:1[6-9]|20)\d\d(?:[-\u2013/](?:\d{4}|\d\d))?(?![\d-]\d|\d)", title
    )
    periods = {year for year in years if parse_period(year)} if len(years) == 1 else set()
    return Facets(
        _only(variables - {"lx"} or variables), _only(sexes), _only(periods), None, scale, date
    )


def facets_of_name(name: str) -> Facets:
    """Return the facets in the name of a file or a sheet, which may give a sex by its initial."""
    facets, parts = facets_of_title(name), words(name)
    initial = SEX_INITIALS[parts[-1]] if parts and parts[-1] in ("f", "m") else None
    is_coded = len(parts) == 2 and not facets.variable  # "Appendix F"
    whole = parse_sex(name)
    sex = whole if isinstance(whole, str) else facets.sex or (None if is_coded else initial)
    return replace(facets, sex=sex)


def _only(labels: set[str]) -> str | None:
    return next(iter(labels)) if len(labels) == 1 else None


def _units(name: str) -> tuple[str, float | None, str | None]:
    """Split a name into its other words, the scale of its unit, and its date."""
    name = re.sub(r"(?<=\d) ?%", "", name)  # "5% sample" and "95% limits" name no unit
    text = " ".join(words(name.replace("‰", " per 1000").replace("%", " per 100")))
    text = _NO_UNIT.sub(" ", text)
    scale = None
    if per := _PER.search(text):
        base = {"thousand": "1000", "mille": "1000", "100k": "100000"}.get(per[1], per[1])
        text, scale = text.replace(per[0], ""), 1 / int(base.replace(" ", ""))
    elif _THOUSANDS.search(text):
        text, scale = _THOUSANDS.sub("", text), 1000.0
    dates = [date for date, pattern in _DATES.items() if re.search(pattern, text)]
    text = re.sub("|".join(_DATES.values()), " ", text)
    is_range = dates == ["1 January", "31 December"]
    return " ".join(text.split()), scale, dates[0] if dates and not is_range else None


def same_name(a: str, b: str) -> bool:
    return folded(a) == folded(b)
