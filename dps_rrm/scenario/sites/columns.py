"""What a column of a site list holds, by its name."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from dps_rrm.errors import InputError

Units = dict[str, Callable[[float], float]]
_LENGTHS: Units = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], float),
    **dict.fromkeys(["ft", "feet", "'"], lambda feet: 0.3048 * feet),
    "km": lambda km: 1000 * km,
}
_ANGLES: Units = {
    **dict.fromkeys(["deg", "°", "degree", "degrees", "grad", "dd"], float),
    **dict.fromkeys(["rad", "radians"], math.degrees),
}


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


_POWERS: Units = {
    "dbm": float,
    "dbw": lambda dbw: dbw + 30,
    **dict.fromkeys(["w", "watt", "watts"], lambda w: _decibels(w) + 30),
    "mw": _decibels,
}
UNITS = {*_LENGTHS, *_ANGLES, *_POWERS}


@dataclass(frozen=True)
class Quantity:
    """``names`` matches a column's name without its unit, case, accents, spaces and signs."""

    names: str
    units: Units
    unit: str = ""
    low: float = 0
    high: float = 0


_OF = "(site|sector|cell|antenna|ant|bs|tx|mast|tower)?"
_TILT = "((down)?tilt(angle)?|neigung|absenkung)"
_ELECTRICAL = "(el|elec|elect|electric|electrical|electrique|electrico|elektrisch(er?)?)"
_MECHANICAL = "(mec|mech|mechanical|mecanique|mecanico|mechanisch(er?)?)"
QUANTITIES = {
    "site": Quantity(
        "(site|[eg]?nodeb|[eg]nb|bts|bs|(base)?station|mast|tower|standort|sitio)"
        "(id|name|code|no|nr|number)?",
        {},
    ),
    "x": Quantity(
        f"{_OF}((utm|pos|position|coord)?(x|east|easting)(pos|position|coord|coordinate)?"
        "|utme|rechtswert)",
        _LENGTHS,
        "m",
        -1e8,
        1e8,
    ),
    "y": Quantity(
        f"{_OF}((utm|pos|position|coord)?(y|north|northing)(pos|position|coord|coordinate)?"
        "|utmn|hochwert)",
        _LENGTHS,
        "m",
        -1e8,
        1e8,
    ),
    "latitude": Quantity(
        f"{_OF}(gps)?(lat|latitude?|breite|breitengrad)(°?n)?", _ANGLES, "deg", -90, 90
    ),
    "longitude": Quantity(
        f"{_OF}(gps)?(lon|long|lng|longitude?|lange|langengrad)(°?e)?", _ANGLES, "deg", -180, 360
    ),
    "azimuth": Quantity(
        rf"{_OF}(s?\d)?(az|azi|azim|azimuth?s?|azimuthangle|bearing|direction|dir|orientation"
        r"|heading|boresight|(haupt)?strahlrichtung)((s|sec|sector)?\d)?",
        _ANGLES,
        "deg",
        -360,
        360,
    ),
    "height": Quantity(
        f"{_OF}(height|ht|hgt|agl|hba|centerline|radcenter|(antennen)?hohe|hauteur|altura)",
        _LENGTHS,
        "m",
        2,
        350,
    ),
    "tilt": Quantity(f"{_OF}(total)?{_TILT}(total)?", _ANGLES, "deg", -45, 45),
    "uptilt": Quantity(f"{_OF}uptilt", _ANGLES, "deg", -45, 45),
    "electrical_tilt": Quantity(
        f"{_OF}((remote)?(e|{_ELECTRICAL}){_TILT}|{_TILT}(e|{_ELECTRICAL})|ret(angle|tilt)?|edt)",
        _ANGLES,
        "deg",
        -45,
        45,
    ),
    "mechanical_tilt": Quantity(
        f"{_OF}((m|{_MECHANICAL}){_TILT}|{_TILT}{_MECHANICAL}|mdt)",
        _ANGLES,
        "deg",
        -45,
        45,
    ),
    "power": Quantity(
        f"{_OF}(max|maximum|total)?(tx|transmit|output|pa)?"
        "(power|pwr|(sende)?leistung|puissance|potencia)(per(sector|cell))?|ptx|pmax",
        _POWERS,
        "dBm",
        -30,
        70,
    ),
}
# They say which datum or form the values have, and change nothing.
_REMARKS = {"wgs84", "wgs", "84", "decimal", "dec", "dms", "true", "in"}
# Beside the antenna's height, theirs is another quantity.
_STRUCTURE = re.compile("site|mast|tower", re.IGNORECASE)
# A column with one of these in its name is worth a word if it is not used.
RELEVANT = re.compile("azim|tilt|height|power|pwr|eirp", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column that is understood. ``stated`` is the user's word for it, if it is not a guess."""

    index: int
    name: str
    quantity: str
    unit: str
    stated: str = ""


def find_columns(header: list[str], statements: tuple[str, ...]) -> list[Column]:
    """The columns that are understood. The user's ``quantity=name`` statements come first."""
    stated, settled = [], set()
    for statement in statements:
        word, equals, name = (part.strip() for part in statement.partition("="))
        quantity, unit = _meaning(word)
        if not equals or not quantity:
            raise InputError(
                f'cannot be read with "{statement}" in network.sites_columns. Write it as '
                f'QUANTITY=COLUMN, as in "power_w=TX". The quantities are {", ".join(QUANTITIES)}'
            )
        settled |= _rivals(quantity) if name else {quantity}
        for index, cell in enumerate(header):
            if name and _words(cell) == _words(name):
                own_unit = next((w for w in _words(cell) if w in QUANTITIES[quantity].units), "")
                stated.append(Column(index, cell, quantity, unit or own_unit, word))
    guessed = [Column(index, cell, *_meaning(cell)) for index, cell in enumerate(header)]
    taken = {column.index for column in stated}
    free = [column for column in guessed if column.index not in taken]
    if any(c.quantity == "height" and "ant" in c.name.casefold() for c in free):
        free = [c for c in free if c.quantity != "height" or not _STRUCTURE.match(c.name)]
    return stated + [c for c in free if c.quantity and c.quantity not in settled]


def doubtful(
    header: list[str], columns: list[Column], statements: tuple[str, ...]
) -> Iterator[tuple[int, str]]:
    """Unknown columns that may hold an angle which the list lacks, each with what to do.

    Leaving one out would quietly turn the antennas another way.
    """
    stated = {_meaning(statement.partition("=")[0])[0] for statement in statements}
    found = {column.quantity for column in columns}
    has_tilt = (
        {"tilt", "uptilt"} & found
        or {"electrical_tilt", "mechanical_tilt"} <= found
        or any(quantity.endswith("tilt") for quantity in stated)
    )
    for index, name in enumerate(header):
        if any(column.index == index for column in columns):
            continue
        if "azim" in name.casefold() and "azimuth" not in found | stated:
            advice = (
                "the azimuth clockwise from north. If it is, set network.sites_columns = "
                f'["azimuth={name}"]; if not, ["azimuth="]'
            )
            yield index, advice
        elif "tilt" in name.casefold() and not has_tilt:
            part = "mechanical_tilt" if "electrical_tilt" in found else "electrical_tilt"
            advice = (
                "a tilt in degrees. Set network.sites_columns = "
                f'["tilt={name}"] if it is the whole tilt, ["{part}={name}"] if it is a part, '
                f'or ["{part}="] to leave it out'
            )
            yield index, advice


def unmatched(header: list[str], statements: tuple[str, ...]) -> list[str]:
    """The names in ``statements`` that no column has."""
    names = (statement.partition("=")[2].strip() for statement in statements)
    return [name for name in names if name and _words(name) not in map(_words, header)]


def with_units(columns: list[Column], cells: list[str]) -> list[Column] | None:
    """The columns with the units of a row under the header; ``None`` if it is no such row."""
    units = ["".join(_words(cells[column.index])) for column in columns]
    if not any(units) or not set(units) <= {"", *UNITS}:
        return None
    return [replace(c, unit=c.unit or unit) for c, unit in zip(columns, units, strict=True)]


def spelt(unit: str) -> str:
    """A column's unit with its capitals."""
    return {"dbm": "dBm", "dbw": "dBW", "w": "W", "mw": "mW"}.get(unit, unit)


def _rivals(quantity: str) -> set[str]:
    """Stating one kind of position, or the whole tilt, settles that the others are not used."""
    if quantity in ("tilt", "uptilt"):
        return {name for name in QUANTITIES if name.endswith("tilt")}
    others = {"x": "latitude", "y": "longitude", "latitude": "x", "longitude": "y"}
    return {quantity, others.get(quantity, quantity)}


def _meaning(name: str) -> tuple[str, str]:
    """The quantity and the unit; empty where they are unknown."""
    phrase = re.sub("(above|over) ground( level)?", "agl", " ".join(_words(name)))
    phrase = re.sub("(clockwise |cw )?from (true )?north", "", phrase)
    words = [word for word in phrase.split() if word not in _REMARKS]
    if len(words) > 1 and "agl" in words:
        words.remove("agl")
    if words[-1:] == ["m"] and "tilt" in "".join(words):
        words[-1] = "mech"
    whole = "".join(words)
    for quantity, kind in QUANTITIES.items():
        for unit in ("", *kind.units):
            if whole.endswith(unit) and re.fullmatch(kind.names, whole.removesuffix(unit)):
                return quantity, unit
    return "", ""


def _words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name.replace("º", "°").casefold())
    return re.findall(r"[^\W_]+|°", "".join(c for c in letters if not unicodedata.combining(c)))
