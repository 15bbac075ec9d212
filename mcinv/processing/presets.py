"""The recipes of the papers, as settings of shared steps."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from mcinv.data import quality
from mcinv.errors import InputError, numbers_within
from mcinv.formats.traces.conventions import GAUSS_RANGE
from mcinv.forward.plane_wave import Incident
from mcinv.priors.units import unknown
from mcinv.reduction.moveout import CRUST_VELOCITIES

Method = Literal["iterative", "waterlevel", "multitaper"]


@dataclass(frozen=True)
class Selection:
    """Which earthquakes are used. ``window`` is in s about P, and ``distance`` in degrees."""

    window: tuple[float, float] = (-30, 70)
    distance: tuple[float, float] = (30, 95)
    min_magnitude: float = 0
    min_snr: float = 2
    min_sta_lta: float = 5
    reorient: bool = False  # correct the horizontals where the P waves contradict the metadata


@dataclass(frozen=True)
class RfRecipe(Selection):
    method: Method = "iterative"
    gauss: float = 2.5
    water_level: float = 0.01
    high_pass: float = 0.03  # Hz
    min_fit: float = quality.MIN_FIT
    max_before_p: float = quality.MAX_BEFORE_P
    min_likeness: float = quality.MIN_CORRELATION
    resonance: bool = False
    phase: Incident = "P"
    rotation: str = "ZR"
    max_depth: float = 800  # km
    max_noise: float = quality.LARGEST_S  # rms ahead of direct S
    sea_floor: bool = False  # where direct P is too weak to judge a trace by
    joint: bool = False  # also keep every sound record, for a joint deconvolution


@dataclass(frozen=True)
class CodaRecipe(Selection):
    window: tuple[float, float] = (-10, 60)
    band: tuple[float, float] = (0.25, 1.0)
    mute: float = 2.0
    whitening: float = 0.34  # Hz
    segments: int = 1
    rate: float = 20
    max_lag: float = 40
    moveout_velocities: tuple[float, float] = CRUST_VELOCITIES  # above the reflector
    surface_velocities: tuple[float, float] | None = None  # for the rotation to P, SV and H
    families: bool = False
    fit: str = "energy"  # how the station file that is written uses the result


@dataclass(frozen=True)
class NoiseRecipe:
    band: tuple[float, float] = (0.3, 1.0)
    mute: float = 3.0
    smoothing: float = 3.0  # s; the sd of the Gaussian window whose spectrum is divided out
    water_level: float = 0.01
    phase_shift: float = 90
    max_lag: float = 60


RF_PRESETS = {
    "default": RfRecipe(joint=True),
    "delph": RfRecipe(gauss=2.8),
    "ogden": RfRecipe(method="multitaper", gauss=5.0),  # wide enough for his 2 Hz
    "ocean": RfRecipe(min_fit=60, min_likeness=0.3, sea_floor=True),
    # His 0.8 Hz corner is a Gaussian here, so that the result keeps the one convention.
    "baker": RfRecipe((-5, 42), min_sta_lta=12, method="waterlevel", gauss=2.5, resonance=True),
}
# What S changes in any preset. Nearer than 50° little Sp is made, beyond 85° SKS comes first, and
# the P multiples of deep earthquakes arrive among the conversions (Wilson et al. 2006).
_FOR_S: dict[str, Any] = {
    "window": (-100, 40),
    "distance": (50, 85),
    "max_depth": 300,
    "gauss": 1.0,
    "rotation": "LQ",
    "resonance": False,
}
_ONLY_FOR_P = "reorient", "resonance", "min_sta_lta", "min_fit", "max_before_p", "min_likeness"
# Whoever sets one of these has chosen which traces to invert, and how they are made.
_OF_SINGLES = {*_ONLY_FOR_P[1:], "min_snr", "method", "water_level", "high_pass", "sea_floor"}
CODA_PRESETS = {
    "delph": CodaRecipe(),
    "baker": CodaRecipe(
        (-5, 42),
        min_sta_lta=12,
        band=(0.2, 0.8),
        mute=1.0,
        whitening=0.45,
        segments=3,
        rate=10,
        max_lag=21,
        families=True,
        fit="waveform",
    ),
    # After Phạm & Tkalčić (2018): the base of an ice sheet is only a second or two away.
    "ice": CodaRecipe(
        (-5, 25),
        band=(0.5, 3.0),
        mute=0.8,
        whitening=0.75,
        max_lag=21,
        moveout_velocities=(3.87, 1.95),
        fit="waveform",
    ),
}
NOISE_PRESETS = {"mroczek": NoiseRecipe()}

_LIMITS = {
    "window": (-300, 600),
    "distance": (0, 100),
    "gauss": GAUSS_RANGE,
    "water_level": (1e-8, 1),
    "high_pass": (0.001, 0.5),
    "min_fit": (0, 100),
    "min_likeness": (-1, 1),
    "band": (0.01, 8),
    "mute": (0, 20),
    "whitening": (0.02, 5),
    "segments": (1, 20),
    "rate": (2, 100),
    "max_lag": (5, 100),
    "moveout_velocities": (0.1, 9),
    "surface_velocities": (0.1, 9),
    "smoothing": (0.3, 50),
    "phase_shift": (-180, 180),
}

_WORDS = {
    "method": get_args(Method),
    "fit": ("energy", "waveform"),
    "phase": get_args(Incident),
    "rotation": ("ZR", "LQ"),
}

Recipe = TypeVar("Recipe", RfRecipe, CodaRecipe, NoiseRecipe)


def recipe_from(presets: dict[str, Recipe], name: str, changes: dict[str, Any]) -> Recipe:
    """A preset with some settings changed. A change to None is no change."""
    if name not in presets:
        raise InputError(unknown("preset", name, presets))
    known = [field.name for field in fields(presets[name])]
    changes = {
        key: tuple(v) if isinstance(v, list) else v for key, v in changes.items() if v is not None
    }
    changes |= {
        k: str(changes[k]).upper().removesuffix("T") for k in ("phase", "rotation") if k in changes
    }
    if changes.get("phase") == "S" and "phase" in known:
        if unfit := [key for key in _ONLY_FOR_P if changes.get(key)]:
            raise InputError(f"{unfit[0]} applies only to P receiver functions")
        changes = _FOR_S | changes
    is_radial = changes.get("phase") != "S" and changes.get("rotation") != "LQ"
    if changes.get("joint") and not is_radial:
        raise InputError("a joint deconvolution applies only to R/Z of P")
    usual = asdict(presets[name])
    if "joint" in known and (
        not is_radial or any(changes.get(k, usual[k]) != usual[k] for k in _OF_SINGLES)
    ):
        changes = {"joint": False} | changes
    if changes.get("resonance") and changes.get("rotation") == "LQ":
        raise InputError("the resonance filter applies only to R/Z")
    for key, value in changes.items():
        if key not in known:
            raise InputError(unknown("setting", key, known))
        if words := _WORDS.get(key):
            if value not in words:
                raise InputError(unknown(key, value, words))
            continue
        shape = (2,) if usual[key] is None else np.shape(usual[key])
        numbers_within(key, value, shape, *_LIMITS.get(key, (0, np.inf)))
        if shape and (value[0] <= value[1] if key.endswith("velocities") else value[0] >= value[1]):
            raise InputError(f"{key}: the two numbers {value} are in the wrong order")
        if key == "window" and (value[0] > -2 or value[1] < 20):
            raise InputError("window must reach from at least 2 s before P to 20 s after it")
    if changes.get("phase") == "S" and changes["window"][0] > -20:
        raise InputError("window must start at least 20 s before S, where the conversions are")
    return replace(presets[name], **changes)
