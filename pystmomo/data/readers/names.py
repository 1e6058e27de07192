"""What the words in headers, titles and file names mean."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from pystmomo.data.sexes import Sex, find_sex

# Loose names count only where no column has a plain one.
_PLAIN = {
    "age": "age, ages, age group, age band, age years, age in years, single year ages, "
    "attained age, single year of age, five year age groups, ten year age groups, "
    "age last birthday, alter, edad, eta, leeftijd, idade, alder, 年齢, 年龄, 年齡",
    "year": "year, years, calendar year, yr, year of death, annee, jahr, ano, anno, jaar, 年, 年份",
    "sex": "sex, gender, sexe, geschlecht, sexo, sesso, geslacht, 性別, 性别",
    "deaths": "deaths, death, dxt, death count, death counts, number of deaths, no of deaths, "
    "n deaths, num deaths, observed deaths, actual deaths, deces, sterbefalle, todesfalle, "
    "gestorbene, defunciones, muertes, decessi, obitos, 死亡数",
    "exposure": "exposure, exposures, ext, exposure to risk, exposures to risk, exposed to risk, "
    "etr, person years, life years, exposition, exposicion, esposizione",
    "central": "central exposure, central exposures, central exposed to risk, ecx",
    "initial": "initial exposure, initial exposures, initial exposed to risk",
    "population": "population, pop, bevolkerung, poblacion",
    "m": "mx, mxt, nmx, central rate, central death rate, central mortality rate",
    "q": "qx, qxt, nqx, probability of death, death probability",
    "rate": "rate, rates, death rate, death rates, mortality rate, mortality rates",
    "value": "value, values, obs value",
    "place": "country, country code, country name, cntry, geo, location, region, pop name",
    "open": "open interval",
}
_LOOSE = {
    "age": "x, agegrp, age class",
    "year": "t, time, period, time period",
    "sex": "sex code",
    "deaths": "d, dx, dth, dths, died, dead",
    "exposure": "e, ex, expo, expos, exposed, pyrs, py, at risk, mid year population",
    "m": "m",
    "q": "q",
    "rate": "mortality",
    "value": "count, n, number",
}
_ROLES = {
    name.replace(" ", ""): (role, rank)
    for rank, roles in enumerate([_PLAIN, _LOOSE])
    for role, names in roles.items()
    for name in names.split(", ")
}
# Only remarks that leave the meaning alone: "Deaths (thousands)" is not a name of deaths.
_REMARK = re.compile(r" ?[(\[](years?|persons?|person.years|count|number|no\.?|n|x|x, ?t)[)\]]$")
_KINDS = {
    "deaths": r"deaths?|dxt|dx|deces|sterbefalle|defunciones",
    "exposure": r"exposures?|ext|expo(s|sed)?|etr|person years|exposition"
    r"|at risk|^pop(ulation)?$",
    "m": r"mx|mxt|central (death |mortality )?rates?",
    "q": r"qx|qxt|(death )?probabilit(y|ies)( of (death|dying))?",
    "rate": r"(death )?rates?",
}
RATES = ("m", "q", "rate")
MEASURES = ("deaths", "exposure", "central", "initial", "population", *RATES, "value")


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Words in lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text[:1000]).casefold()
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", letters))


def find_role(name: str) -> tuple[str, int] | None:
    """What a column of this name holds, and how loose the name is."""
    name = _REMARK.sub("", unicodedata.normalize("NFKC", name[:80]).casefold())
    return None if "%" in name or "‰" in name else _ROLES.get(plain(name).replace(" ", ""))


def find_sexed_role(name: str) -> tuple[str, Sex] | None:
    """Read a name such as "Female", "deaths_male" or "MaleExposure"."""
    words = _words(name[:80]).split()
    if sex := find_sex(" ".join(words)):
        return "value", sex
    for word, rest in (words[:1], words[1:]), (words[-1:], words[:-1]):
        sex, found = find_sex("".join(word)), find_role(" ".join(rest))
        if sex and found and found[0] in MEASURES:
            return found[0], sex
    return None


def kind_in(text: str) -> str | None:
    """The one quantity that a title or file name speaks of, if there is just one."""
    words, kinds = _words(text), []
    for kind in "m", "q", "rate", "exposure", "deaths":  # "death rates" are not deaths
        words, found = re.subn(rf"\b({_KINDS[kind]})\b", "", words)
        kinds += [kind] * bool(found)
    if len(kinds) == 2 and kinds[1] == "rate":
        return kinds[0]
    return kinds[0] if len(kinds) == 1 else None


def sex_in(text: str) -> Sex | None:
    """The one sex that a title or file name speaks of, if there is just one."""
    words = re.findall(r"\b((?:fe)?males?|(?:wo)?men|both sexes)\b", _words(text))
    sexes = {find_sex(word) for word in words}
    return sexes.pop() if len(sexes) == 1 else None


def _words(text: str) -> str:
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text))
