"""The observations at a station. Units: km, km/s, s and s/km."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import Incident
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.numerics.phase import phase_shifted
from mcinv.priors import Prior, named_prior

DEFAULT_PRIOR = "continental"
REFERENCE_SLOWNESS = 0.06  # s/km; that of a representative waveform (Wu et al. 2024)
KM_PER_DEGREE = 111.19493
KM_PER_RADIAN = 6371.0
LOWEST_LAND = -430.0  # m; the shore of the Dead Sea


# Marks a field that the first release lacked. At its default, digests are as they were.
_ADDED = {"added": True}
RINGING_ERROR = 0.3  # the model error at which synthetic sea floors are held as often as promised


@dataclass(frozen=True, eq=False)
class DispersionCurve:
    """Velocities in km/s, or ratios, at ascending periods that may repeat.

    An amplification is the vertical amplitude over that on the model ``reference``.
    """

    period: FloatArray
    value: FloatArray
    sigma: FloatArray | None = None
    wave: Wave = "rayleigh"
    kind: Kind = "phase"
    mode: int = 0
    reference: LayeredModel | None = field(default=None, metadata=_ADDED)

    @property
    def name(self) -> str:
        return f"{self.wave}_{self.kind}" + (f"_mode{self.mode}" if self.mode else "")

    @property
    def is_smooth(self) -> bool:
        """Whether it can be interpolated between a few periods."""
        return self.kind in ("phase", "group") and self.mode == 0


@dataclass(frozen=True, eq=False)
class Traces:
    """``amplitude[trace, time]`` on one even time axis, NaN where a trace has no data."""

    time: FloatArray
    amplitude: FloatArray
    slowness: FloatArray
    back_azimuth: FloatArray  # degrees; NaN if unknown

    def __len__(self) -> int:
        return len(self.amplitude)

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(
            self,
            amplitude=self.amplitude[chosen],
            slowness=self.slowness[chosen],
            back_azimuth=self.back_azimuth[chosen],
        )


@dataclass(frozen=True, eq=False)
class EventReceiverFunctions(Traces):
    """One trace an event, with the direct wave at time zero and a unit spike having peak 1.

    Those of P are R/Z. Those of S are L/Q at their angles of ``incidence``, in degrees, with time and
    sign reversed. ``angle_error`` is the sd of an angle that had to be guessed, for either.

    ``transverse`` has T/Z, with T 90° clockwise from R, and is NaN for an event that has none.
    ``dates`` are in POSIX seconds, and NaN if unknown.
    """

    gauss: float = 2.5
    transverse: FloatArray | None = field(default=None, metadata=_ADDED)
    dates: FloatArray | None = field(default=None, metadata=_ADDED)
    phase: Incident = field(default="P", metadata=_ADDED)
    incidence: FloatArray | None = field(default=None, metadata=_ADDED)
    angle_error: float = field(default=0.0, metadata=_ADDED)

    def subset(self, chosen: np.ndarray) -> Self:
        more = {n: getattr(self, n) for n in ("transverse", "dates", "incidence")}
        return replace(
            super().subset(chosen), **{n: v[chosen] for n, v in more.items() if v is not None}
        )


@dataclass(frozen=True, eq=False)
class Waveform:
    """One receiver function that stands for the station, scaled as single events are.

    A stack records how it was made, so that a synthetic can be treated alike: it is like a trace
    of the given ``slowness`` whose times were divided by ``stretch`` and whose amplitude was
    multiplied by ``gain``. ``correlation`` is that of its noise, at lags of whole time steps.
    ``timing`` is the sd of the share by which its times may be stretched, as by a dip.

    One of S has ``rays``: rows of slowness, incidence and weight, whose traces were moved out to
    ``slowness`` and summed.
    """

    time: FloatArray
    amplitude: FloatArray
    sigma: FloatArray | None = None
    gauss: float = 2.5
    slowness: float = REFERENCE_SLOWNESS
    stretch: float = 1.0
    gain: float = 1.0
    correlation: FloatArray | None = None
    timing: float | None = field(default=None, metadata=_ADDED)
    phase: Incident = field(default="P", metadata=_ADDED)
    rays: FloatArray | None = field(default=None, metadata=_ADDED)
    angle_error: float = field(default=0.0, metadata=_ADDED)


@dataclass(frozen=True)
class Filtering:
    """How a coda was autocorrelated, so that a synthetic can be treated alike.

    ``band`` and ``whitening`` are in Hz, and ``mute`` and the Welch ``segment`` in s. ``surface``
    holds the Vp and Vs with which Z and R were turned into P and SV, if they were.
    """

    band: tuple[float, float] = (0.25, 1.0)
    mute: float = 2.0
    whitening: float = 0.34
    segment: float = 0.0
    surface: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Autocorrelations(Traces):
    """Of one component, from zero lag. A rise in impedance makes a trough.

    ``phase_shift`` is the one already applied, in degrees. ``fit`` says whether the likelihood
    takes the ``"energy"`` of the Moho reflection, or the ``"waveform"``.
    """

    component: str = "Z"
    kind: str = "coda"
    mute: float = 2.0
    phase_shift: float = 0.0
    filtering: Filtering | None = None
    sigma: FloatArray | None = None
    fit: str = "energy"
    weight: float | None = None

    def shifted_to(self, degrees: float) -> Self:
        amplitude = phase_shifted(self.amplitude, degrees - self.phase_shift)
        return replace(self, amplitude=amplitude, phase_shift=degrees)


@dataclass(frozen=True)
class Constraint:
    """An outside estimate of a reported quantity, or a picked two-way time."""

    quantity: str
    mean: float
    sd: float


@dataclass(frozen=True)
class Options:
    """The ``[forward]`` and ``[likelihood]`` tables of a station file."""

    spherical: bool = True
    attenuation: bool = True
    backend: Literal["numba", "disba"] = "numba"
    waveform: bool = True
    window: float = 10.0
    energy: Literal["matched", "paper", "off"] = "matched"
    energy_weight: float | None = None
    errors: Literal["shared", "independent"] | None = field(default=None, metadata=_ADDED)
    model_error: float | None = field(default=None, metadata=_ADDED)

    def under(self, *priors: Prior) -> Self:
        """Unless the file says, errors are shared, but for the paper's prior by itself.

        On the sea floor, a share of a receiver function is taken as beyond any model.
        """
        is_papers = all(prior.name == "wu2024" for prior in priors)
        found = replace(self, errors=self.errors or ("independent" if is_papers else "shared"))
        if self.model_error is None and any(prior.units[0].role == "water" for prior in priors):
            return replace(found, model_error=RINGING_ERROR)
        return found


@dataclass(frozen=True, eq=False)
class Station:
    """Everything known about one station. ``read_station`` makes one from a station file.

    ``receiver_functions`` are of P, with one entry for each Gaussian width. ``waveform`` is the first
    stack of P, and ``other_waveforms`` are the rest, of P or S. ``bounds`` and ``centre`` are the
    file's changes to its prior, which also apply to any other prior that is asked for by name.
    """

    name: str
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    dispersion: tuple[DispersionCurve, ...] = ()
    receiver_functions: tuple[EventReceiverFunctions, ...] = ()
    waveform: Waveform | None = None
    autocorrelations: tuple[Autocorrelations, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    prior: Prior = field(default_factory=lambda: named_prior(DEFAULT_PRIOR))
    bounds: dict[str, object] = field(default_factory=dict)
    centre: LayeredModel | None = None
    options: Options = field(default_factory=Options)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _doubts: tuple[str, ...] = ()  # the warnings that make any result unreliable
    _sources: frozenset[Path] = frozenset()  # the files that it was read from
    s_receiver_functions: tuple[EventReceiverFunctions, ...] = field(default=(), metadata=_ADDED)
    other_waveforms: tuple[Waveform, ...] = field(default=(), metadata=_ADDED)

    def _stacks(self, phase: Incident) -> list[Waveform]:
        return [w for w in (self.waveform, *self.other_waveforms) if w and w.phase == phase]

    @property
    def _traces(self) -> list[EventReceiverFunctions | Waveform]:
        """Its receiver functions of every kind."""
        return [
            *self.receiver_functions,
            *self.s_receiver_functions,
            *self._stacks("P"),
            *self._stacks("S"),
        ]

    def __repr__(self) -> str:
        return "\n".join(
            [f"Station {self.name}", *self.notes, *(f"Warning: {w}" for w in self.warnings)]
        )
