"""What cities call their columns. To teach jaxpark a new name, add a word here."""

import re
import unicodedata
from collections.abc import Collection

_AXES = {
    "x": "x|lon|lng|long|longitude?|longitudine|east|easting|est|rechtswert|ostwert|lae?nge|"
    "lae?ngengrad|lengtegraad|xlong?",
    "y": "y|lat|latt?itude?|latitudine|north|northing|nord|hochwert|nordwert|breite|"
    "breitengrad|breedtegraad|ylat",
}
_AFFIX = "(?:geo|gps|wgs|utm|etrs|gk|rd|coord[a-z]*|koord[a-z]*|point|pos|centroid|deg|dd)?"
_AXIS = {axis: re.compile(f"{_AFFIX}({words}){_AFFIX}") for axis, words in _AXES.items()}

# A word that means a number of spaces wherever it stands.
_SPACES = re.compile(
    r".*(capacit|capacid|kapazit|kapacit|kapasit|spaces|stalls|plae?tze|plaatsen|platser|pladser"
    r"|plasser|stellpl|parkstae?nde).*|(nb|nbr|num|n|total)?(places|plazas|posti|spots|bays|slots)"
    r"|cap|supply|sply|stalli|lugares|vagas|miejsca?|vakken|paikat"
)
# A word that means it only in a name made of such words and of filler, as in np_total.
_TOTAL = re.compile("totale?s?|totaal|tot|global|gesamt|max|maximum|count|anzahl|aantal")
_FILLER = re.compile("obs|np|nb|nbr|num|number|n|no|of|de|park|parking|prkg|space|stall|cars?|pkw")
# A word that makes a column a part of the capacity, or something else.
_OTHER = re.compile(
    r"(disab|handi|accessib|behind|minusv|elec|elek|charg|bike|bicy|cycle|velo|fahrrad|fiets|moto"
    r"|women|frauen|parent|famil|truck|coach|covoit|carpool|carshar|autopartage|free|frei|libr"
    r"|liber|vacant|avail|dispo|vrij|occup|ocup|taken|beleg|bezet|source).*|pmr|ada|ev|hgv|bus"
    r"|used|id|type|date|percent|pct"
)


def words(name: str) -> list[str]:
    """A name's words, in lower case and without accents. Digits count as a word."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    plain = unicodedata.normalize("NFKD", name.casefold())
    return re.findall(r"[^\W\d_]+|\d+", re.sub("[\u0300-\u036f]", "", plain))


def axis(name: str) -> tuple[str, tuple[str, ...]] | None:
    """For a coordinate's name, "x" or "y" and the rest of the name, which its partner shares."""
    parts = words(name)
    found = {key for key in _AXIS for part in parts if _AXIS[key].fullmatch(part)}
    if len(found) != 1:
        return None
    key = found.pop()
    rest = tuple(part for part in parts if not _AXIS[key].fullmatch(part))
    return key, rest


def east_first(name: str) -> bool:
    """Whether a name such as "lon, lat" says that its cells give the longitude first."""
    return bool(re.search("(lon|lng).*lat", name.casefold()))


def is_capacity(name: str) -> bool:
    """Whether a column of this name could hold the number of spaces."""
    parts = [part for part in words(name) if not part.isdecimal()]
    if any(map(_OTHER.fullmatch, parts)):
        return False
    if any(map(_SPACES.fullmatch, parts)):
        return True
    rest = [part for part in parts if not _FILLER.fullmatch(part)]
    return bool(rest) and all(map(_TOTAL.fullmatch, rest))


def recognised(labels: Collection[str]) -> int:
    """How many of an inventory's columns are among a row's labels: two coordinates, a capacity."""
    axes = {found[0] for found in map(axis, labels) if found}
    return (2 * (len(axes) == 2) + any(map(is_capacity, labels))) * (len(labels) > 1)
