"""The one vocabulary of column headings and units, for every table."""

import re
import unicodedata

import numpy as np

from mcinv.data.observations import KM_PER_DEGREE

# Patterns for the lower-case words of a heading, with one space between words.
NAMES = {
    "sigma": r"[123]?(sigma\w*|σ\w*|sd)|sig|sd|std\w*|stdev|err\w*|unc|uncert\w*|deviation|d[cuv]|δ\w+|se"
    r"|\w*fehler|unsicherheit|\w*abweichung|incert\w+|ecart type",
    "variance": r"var|variance",
    "weight": r"w|wt|wgt|weights?",
    "frequency": r"f|freq\w*|hz",
    "period": r"t|per|period\w*",
    "slowness": r"slow|slowness",
    "velocity": r"[cuv]|[cuv][rl]|v(g|gr|grp|group|ph|phase)|[pg]?vel\w*|\w*velocity|phase\w*|group\w*"
    r"|ph?v|gr?v|speed|\w*geschwindigkeit|vitesse|h ?v|ellip\w*|amplification|rayleigh|love",
    "mode": r"mode|overtone",
    "wave": r"wave|wave ?type",
    "kind": r"kind|type",
    "lag": r"t|time\w*|lag|delay",
    "amplitude": r"amp\w*|rf|data|stack",
    "value": r"value",
    "vpvs": r"vp ?vs|kappa|κ",
    "qp": r"q ?(p|alpha)",
    "qs": r"q ?(s|beta|mu)",
    "vp": r"v ?p|alpha|α|p( wave)?( vel\w*)?",
    "vsh": r"v ?sh",
    "vs": r"v ?sv?|beta|β|(s|shear)( wave)? vel\w*",
    "density": r"rho|dens\w*|ρ",
    "thickness": r"h|thick\w*|thk|dz",
    "bottom": r"(depth (to )?)?(bottom|base)( depth)?|z ?bot\w*",
    "depth": r"depth|dep|evdp|z|top|z ?top",
    "latitude": r"lat|latitude|stla|evla",
    "longitude": r"lon|long|lng|longitude|stlo|evlo",
    "elevation": r"elev\w*|stel|alt|altitude|height",
    "network": r"net|network|knetwk",
    "site": r"site ?name|(station|sta) (description|location)|description",
    "station": r"station|sta|stn|kstnm|station ?(code|id)|code",
    "name": r"name|site",
    "file": r"file|file ?name",
    "time": r"time|origin|otime|origin ?time|date ?time|timestamp|utc",
    "date": r"date|origin ?date",
    "year": r"year|yr|yyyy",
    "month": r"month|mon?",
    "day": r"day|dy|dd|da",
    "day_of_year": r"doy|jday|julday|julian day|day of year",
    "hour": r"hour|hr|hh",
    "minute": r"minute|min|mi|mn",
    "second": r"seconds?|sec|ss",
    "magnitude": r"mag|magnitude|m[wbsl]|m",
}
# With one of these a heading is about a quantity, and is not the quantity itself.
_ABOUT = rf"{NAMES['sigma']}|{NAMES['variance']}|weight|type|author|source|agency|flag|fix\w*|quality|max|min|nst"

_SECOND = r"(s|sec|secs|seconds?)"
_LENGTHS = {
    r"km|kilomet\w+": 1,
    r"m|met(er|re)s?|m ?a ?s ?l": 1e-3,
    r"ft|feet|foot": 3.048e-4,
    "miles?": 1.609344,
}
# For each kind of quantity: patterns for the last words of a heading, and what they multiply by.
UNITS: dict[str, dict[str, float]] = {
    "slowness": {
        f"{_SECOND} (per )?{k}": v
        for k, v in {"km": 1, "m": 1e3, r"deg\w*": 1 / KM_PER_DEGREE}.items()
    },
    "speed": {
        f"{k}( ?| per |p){_SECOND}( 1)?": v
        for k, v in {"km": 1, "ft": 3.048e-4, "cm": 1e-5}.items()
    }
    | {f"m( | per |p){_SECOND}( 1)?|ms 1": 1e-3},
    "density": {r"gm? ?(cm ?3|cc)|t m ?3": 1, r"kg ?m ?3": 1e-3},
    "frequency": {"hz|1 s": 1, "mhz": 1e-3, "rad s": 0.5 / np.pi},
    "length": _LENGTHS,
    "time": {_SECOND: 1, "ms|msec": 1e-3},
    "north": {r"(deg\w* )?(n|north)|deg\w*": 1, r"(deg\w* )?(s|south)": -1, r"rad\w*": 180 / np.pi},
    "east": {r"(deg\w* )?(e|east)|deg\w*": 1, r"(deg\w* )?(w|west)": -1, r"rad\w*": 180 / np.pi},
    "share": {"percent|pct": 0.01},
}
_ANY_UNIT = "|".join(pattern for units in UNITS.values() for pattern in units)


def words(heading: str) -> str:
    """Lower-case and unaccented, with one space between words. CamelCase is two words."""
    text = (
        re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading)
        .replace("%", " percent ")
        .replace("±", " sigma ")
    )
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).lower()))


def has(pattern: str, heading: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", words(heading)))


def unit_of(heading: str) -> str:
    """The words of the unit that ends a heading or stands in its brackets, if it has one."""
    for text, start in (
        *((part, "^") for part in re.findall(r"[(\[](.*?)[)\]]", heading)),
        (heading, " "),
    ):
        if found := re.search(f"{start}({_ANY_UNIT})$", words(text)):
            return found[1]
    return ""


def factor(unit: str, kind: str) -> float | None:
    """What turns a value in this unit into mcinv's; None if it is no unit of this kind."""
    return next((value for name, value in UNITS[kind].items() if re.fullmatch(name, unit)), None)


def meaning(heading: str, names: list[str]) -> tuple[str, bool] | None:
    """The first of the names that a heading bears, and whether it says nothing else."""
    bare = re.sub(rf" (in )?{unit_of(heading)}$", "", words(heading))
    for name in names:
        if re.fullmatch(NAMES[name], bare):
            return name, True
    for name in names:
        is_error = name in ("sigma", "variance", "weight")
        if has(NAMES[name], bare) and (is_error or not has(_ABOUT, bare)):
            return name, False
    return None
