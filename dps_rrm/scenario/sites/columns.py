"""What a column of a site list holds, by its name."""

import json
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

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
    """``names`` matches a column's name without its unit, case, accents, spaces and signs.

    ``sense`` says which way the values count.
    """

    names: str
    units: Units
    unit: str = ""
    low: float = 0
    high: float = 0
    sense: str = ""


_OF = "(site|sector|cell|antenna|ant|bs|tx|mast|tower)?"
_TILT = "((down)?tilt(angle)?|neigung|absenkung)"
_ELECTRICAL = "(e|el|elec|elect|electric|electrical|electrique|electrico|elektrisch(er?)?)"
_MECHANICAL = "(mec|mech|mechanical|mecanique|mecanico|mechanisch(er?)?)"


def _coordinate(axis: str, others: str, sense: str) -> Quantity:
    names = f"{_OF}((utm|pos|position|coord)?({axis})(pos|position|coord|coordinate)?|{others})"
    return Quantity(names, _LENGTHS, "m", -1e8, 1e8, sense)


def _direction(names: str, sense: str) -> Quantity:
    """A site's sectors may stand in numbered columns."""
    return Quantity(rf"{_OF}(s?\d)?({names})((s|sec|sector)?\d)?", _ANGLES, "deg", -360, 360, sense)


def _tilt(names: str, sense: str = "downwards") -> Quantity:
    return Quantity(f"{_OF}({names})", _ANGLES, "deg", -45, 45, sense)


QUANTITIES = {
    "site": Quantity(
        "(site|[eg]?nodeb|[eg]nb|bts|bs|(base)?station|mast|tower|standort|sitio)"
        "(id|name|code|no|nr|number)?",
        {},
    ),
    "x": _coordinate("x|east|easting", "utme|rechtswert", "east"),
    "y": _coordinate("y|north|northing", "utmn|hochwert", "north"),
    "latitude": Quantity(
        f"{_OF}(gps)?(lat|latitude?|breite|breitengrad)(°?n)?", _ANGLES, "deg", -90, 90
    ),
    "longitude": Quantity(
        f"{_OF}(gps)?(lon|long|lng|longitude?|lange|langengrad)(°?e)?", _ANGLES, "deg", -180, 360
    ),
    "azimuth": _direction(
        "az|azi|azim|azimuth?s?|azimuthangle|bearing|direction|dir|orientation|heading|boresight"
        "|(haupt)?strahlrichtung",
        "clockwise from north",
    ),
    "yaw": _direction("yaw|yawangle", "anticlockwise from +x"),
    "height": Quantity(
        f"{_OF}(height|ht|hgt|agl|hba|centerline|radcenter|(antennen)?hohe|hauteur|altura)",
        _LENGTHS,
        "m",
        2,
        350,
    ),
    "tilt": _tilt(f"(total)?{_TILT}(total)?"),
    "uptilt": _tilt("uptilt", "upwards"),
    "electrical_tilt": _tilt(
        f"(remote)?{_ELECTRICAL}{_TILT}|{_TILT}{_ELECTRICAL}|ret(angle|tilt)?|edt"
    ),
    "mechanical_tilt": _tilt(f"(m|{_MECHANICAL}){_TILT}|{_TILT}{_MECHANICAL}|mdt"),
    "power": Quantity(
        f"{_OF}(max|maximum|total)?(tx|transmit|output|pa)?"
        "(power|pwr|(sende)?leistung|puissance|potencia)(per(sector|cell))?|ptx|pmax",
        _POWERS,
        "dBm",
        -30,
        70,
    ),
}
DIRECTIONS = {"azimuth", "yaw"}
_TILT_PARTS = {"electrical_tilt", "mechanical_tilt"}
_TILTS = {"tilt", "uptilt", *_TILT_PARTS}
# They say which datum or form the values have, and change nothing.
_REMARKS = {"wgs84", "wgs", "84", "decimal", "dec", "dms", "true", "in"}
# Beside the antenna's height, theirs is another quantity.
_STRUCTURE = re.compile("site|mast|tower", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column that is understood. ``stated`` is the user's word for it, if it is not a guess."""

    index: int
    name: str
    quantity: str
    unit: str
    stated: str = ""


def unclear(problem: str, *readings: str | list[str]) -> InputError:
    """The error for a list that the user must settle with one of these ``sites_columns``."""
    lists = ([reading] if isinstance(reading, str) else reading for reading in readings)
    options = " or ".join(json.dumps(statements, ensure_ascii=False) for statements in lists)
    return InputError(f"{problem}. Set network.sites_columns = {options}")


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
            if name and words_of(cell) == words_of(name):
                stated.append(Column(index, cell, quantity, unit or _unit(cell, quantity), word))
    if {column.quantity for column in stated} >= DIRECTIONS:
        raise InputError("has both an azimuth and a yaw in network.sites_columns. Keep one")
    guessed = [Column(index, cell, *_meaning(cell)) for index, cell in enumerate(header)]
    taken = {column.index for column in stated}
    free = [column for column in guessed if column.index not in taken]
    if any(c.quantity == "height" and "ant" in c.name.casefold() for c in free):
        free = [c for c in free if c.quantity != "height" or not _STRUCTURE.match(c.name)]
    if any(c.quantity == "azimuth" for c in free) and "azimuth" not in settled:
        settled.add("yaw")
    return stated + [c for c in free if c.quantity and c.quantity not in settled]


def check_left_out(name: str, columns: list[Column], statements: tuple[str, ...]) -> None:
    """Refuse an unknown column that may hold an angle which the list lacks.

    Leaving it out would quietly turn the antennas another way.
    """
    stated = {_meaning(statement.partition("=")[0])[0] for statement in statements}
    found = {column.quantity for column in columns}
    if "azim" in name.casefold() and not DIRECTIONS & (found | stated):
        problem = f'has a column "{name}", which may be the azimuth, the yaw or neither'
        raise unclear(problem, f"azimuth={name}", f"yaw={name}", "azimuth=")
    lacking = sorted(_TILT_PARTS - found)
    if "tilt" in name.casefold() and lacking and not _TILTS & (stated | (found - _TILT_PARTS)):
        problem = f'has a column "{name}", which may be a tilt, a part of it or neither'
        raise unclear(problem, f"tilt={name}", f"{lacking[0]}={name}", f"{lacking[0]}=")


def spelt(unit: str) -> str:
    """A column's unit with its capitals."""
    return {"dbm": "dBm", "dbw": "dBW", "w": "W", "mw": "mW"}.get(unit, unit)


def _unit(name: str, quantity: str) -> str:
    """The unit in the name of a column that the user has said is this quantity."""
    units = QUANTITIES[quantity].units
    breaks = r"(?<=[a-z\d])(?!(?<=m)W|(?<=d)B)(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])(?!Bm)"
    words = words_of(re.sub(breaks, " ", name))  # "RadCtrFt" has three, and mW and dBW stay whole.
    if found := [word for word in (_meaning(name)[1], *words_of(name), *words) if word in units]:
        return found[0]
    # "RADCTRFT" is in feet, and "SHAFT" is not.
    ending = max((u for u in units if any(w.endswith(u) for w in words)), key=len, default="")
    if len(ending) > 1 and units[ending] is not float:
        readings = (f"{quantity}_{unit}={name}" for unit in (ending, QUANTITIES[quantity].unit))
        raise unclear(f'has a column "{name}", which may be in {spelt(ending)}', *readings)
    return ""


def _rivals(quantity: str) -> set[str]:
    """Stating one kind of position or direction, or the whole tilt, rules the others out."""
    if quantity in DIRECTIONS:
        return DIRECTIONS
    if quantity in ("tilt", "uptilt"):
        return _TILTS
    others = {"x": "latitude", "y": "longitude", "latitude": "x", "longitude": "y"}
    return {quantity, others.get(quantity, quantity)}


def _meaning(name: str) -> tuple[str, str]:
    """The quantity and the unit; empty where they are unknown."""
    phrase = re.sub("(above|over) ground( level)?", "agl", " ".join(words_of(name)))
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


def words_of(name: str) -> list[str]:
    """A name without its letter case, accents and signs."""
    letters = unicodedata.normalize("NFKD", name.replace("º", "°").casefold())
    return re.findall(r"[^\W_]+|°", "".join(c for c in letters if not unicodedata.combining(c)))
