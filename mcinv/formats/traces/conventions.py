"""Where each program puts a receiver function's slowness and Gaussian width in a SAC header."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np

from mcinv.data.observations import KM_PER_DEGREE, KM_PER_RADIAN
from mcinv.errors import InputError
from mcinv.forward.model import FloatArray

from .sac import Trace

Amplitude = Literal["peak", "area", "free"]

SLOWNESS_RANGE = 0.03, 0.09  # s/km: teleseismic P, with a margin
S_SLOWNESS_RANGE = 0.03, 0.15  # SKS is as steep as P
REGIONAL = 30.0  # degrees; nearer than this, P turns in the upper mantle
_REGIONAL_SLOWNESS = 0.125  # s/km, that of Pn
GAUSS_RANGE = 0.3, 12.0


def _slowness_range(trace: Trace) -> tuple[float, float]:
    if trace.header.get("phase") == "S":
        return S_SLOWNESS_RANGE
    is_regional = 0 < trace.header.get("gcarc", 0) < REGIONAL
    return SLOWNESS_RANGE[0], _REGIONAL_SLOWNESS if is_regional else SLOWNESS_RANGE[1]


@dataclass(frozen=True)
class Convention:
    """``slowness`` and ``gauss`` name headers; None is a fact that the program does not fix."""

    title: str
    slowness: str | None
    per: float  # km in the slowness's unit of distance
    gauss: str | None
    onset_in_a: bool | None
    amplitude: Amplitude | None
    label: tuple[str, str] | None = None
    fit: str = ""  # the header with the per cent of the radial that the trace predicts
    incidence: str = ""  # the header with the angle of L
    s_sign: int = 1  # what makes the Moho's Sp positive

    def fits(self, trace: Trace, needs_gauss: bool = True) -> bool:
        header = trace.header
        gauss = header.get(self.gauss or "", 0 if needs_gauss else GAUSS_RANGE[0])
        if self.gauss and not GAUSS_RANGE[0] <= gauss <= GAUSS_RANGE[1]:
            return False
        if self.slowness is None:
            return "gcarc" in header and "evdp" in header
        low, high = _slowness_range(trace)
        return low <= header.get(self.slowness, 0) / self.per <= high

    def in_units_of(self, trace: Trace) -> "Convention":
        """With the unit of slowness that a labelled trace has. Their ranges do not overlap."""
        if self.label and str(trace.header.get(self.label[0], "")).lower() == self.label[1]:
            for unit, per in ("s/km", 1), ("s/deg", KM_PER_DEGREE), ("s/rad", KM_PER_RADIAN):
                other = replace(self, per=per, title=f"{self.title}, but in {unit}")
                if per != self.per and other.fits(trace, needs_gauss=False):
                    return other
        return self

    def slowness_of(self, trace: Trace) -> float:
        if self.slowness:
            return float(trace.header[self.slowness] / self.per)
        phase = trace.header.get("phase", "P")
        arrival = first_arrival(trace.header["gcarc"], depth_in_km(trace.header["evdp"]), phase)
        if arrival is None:
            raise InputError(
                f"{trace.source}: no direct {phase} at gcarc {trace.header['gcarc']:g}°"
            )
        return arrival[1]


CONVENTIONS = {
    "cps": Convention(
        "Computer Programs in Seismology",
        "user4",
        1,
        "user0",
        False,
        "area",
        ("kuser0", "rftn"),
        "user5",
        "user8",
    ),
    "ears": Convention("EARS", "user2", 1, "user1", True, "area", ("kuser2", "rayparam"), "user0"),
    "seispy": Convention("seispy", "user0", 1, "user1", False, "area", ("kuser0", "ray para")),
    "hk": Convention("Zhu's hk", "user0", 1, "user1", False, None),
    "iterdecon": Convention("Ammon's iterdecon", None, 1, "user0", False, "area"),
    "rf": Convention(
        "the rf package",
        "user1",
        KM_PER_DEGREE,
        None,
        True,
        "peak",
        ("kuser0", "rf"),
        "",
        "user0",
        -1,
    ),
    "funclab": Convention("FuncLab", "user1", KM_PER_RADIAN, "user0", None, "area", fit="user9"),
    "rfpy": Convention("RfPy", "user0", 1, None, False, "free"),
    "geoinverse": Convention("GeoInverse", "user3", KM_PER_RADIAN, "user0", True, None),
}


def recognise(trace: Trace, given: str | None = None) -> str:
    """The name of a trace's convention: the given one, its label's, or the only one that fits."""
    header = trace.header
    labelled = [
        name
        for name, c in CONVENTIONS.items()
        if c.label and str(header.get(c.label[0], "")).lower() == c.label[1]
    ]
    if name := given or next(iter(labelled), None):
        convention = CONVENTIONS[name].in_units_of(trace)
        if (
            convention.slowness
            and header.get("phase") != "S"
            and _slowness_range(trace)[1]
            < header.get(convention.slowness, 0) / convention.per
            < S_SLOWNESS_RANGE[1]
        ):
            raise InputError(
                f"{trace.source}: its slowness is that of S, or of P from an earthquake too near "
                'to be teleseismic; for S receiver functions, set phase = "S"'
            )
        if not convention.fits(trace, needs_gauss=False):
            keys = [
                *filter(None, [convention.gauss]),
                *([convention.slowness] if convention.slowness else ["gcarc", "evdp"]),
            ]
            found = ", ".join(f"{key} = {header.get(key, 'unset')}" for key in keys)
            raise InputError(
                f"{trace.source}: {found} is no Gaussian width and teleseismic slowness in "
                f"the convention of {convention.title}"
            )
        return name
    fitting = [
        name for name, c in CONVENTIONS.items() if c.fits(trace) and name not in ("seispy", "rfpy")
    ]
    if (
        not fitting
        and str(header.get("kcmpnm")).startswith("RF")
        and CONVENTIONS["rfpy"].fits(trace)
    ):
        return "rfpy"
    if "rf" in fitting and not (5 < header.get("user0", 0) < 50 and "a" in header):
        fitting.remove("rf")  # it always writes the angle of incidence and the onset
    if len(fitting) > 1 and "iterdecon" in fitting:
        fitting.remove("iterdecon")  # a slowness that is stated beats one that is computed
    if len(fitting) == 1:
        return fitting[0]
    cause = (
        f"fit both {' and '.join(fitting)}"
        if fitting
        else "hold no slowness and Gaussian width that mcinv knows"
    )
    raise InputError(
        f"{trace.source}: the headers {cause}; if this is a receiver function, set convention "
        f"to one of {', '.join(fitting or CONVENTIONS)}"
    )


def depth_in_km(depth: float) -> float:
    """SAC's evdp is in m or km; no earthquake is deeper than 800 km."""
    return depth / 1000 if depth > 800 else max(depth, 0.0)


@cache
def _earth() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("ak135")


@lru_cache(4096)
def _rays(depth: float, phase: str) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Distances in radians, times in s and ray parameters in s/radian, as TauP samples them."""
    from obspy.taup.seismic_phase import SeismicPhase

    rays = SeismicPhase(phase, _earth().model.depth_correct(depth))
    return rays.dist, rays.time, rays.ray_param


def first_arrival(distance: float, depth: float, phase: str = "P") -> tuple[float, float] | None:
    """Travel time in s and slowness in s/km of direct P or S, at degrees and km, in ak135.

    Between two of TauP's rays the time is a cubic, so one table serves an earthquake at every station.
    """
    if not depth <= 800:
        return None
    (angles, times, slopes), angle = _rays(float(depth), phase), np.radians(distance)
    i = np.flatnonzero(((angles[:-1] - angle) * (angles[1:] - angle) <= 0) & (np.diff(angles) != 0))
    if not i.size:
        return None
    width = angles[i + 1] - angles[i]
    x, mean = (angle - angles[i]) / width, (times[i + 1] - times[i]) / width
    near, far = slopes[i] - mean, slopes[i + 1] - mean
    time = times[i] + width * x * (mean + (1 - x) * (near * (1 - x) - far * x))
    slope = mean + near * (1 - x) * (1 - 3 * x) - far * x * (2 - 3 * x)
    return float(time.min()), float(slope[time.argmin()] / KM_PER_RADIAN)
