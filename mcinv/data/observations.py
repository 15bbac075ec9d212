"""The observations at a station. Units: km, km/s, s and s/km."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import Incident
from mcinv.forward.receiver_functions import Pulse
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.numerics.phase import phase_shifted

REFERENCE_SLOWNESS = 0.06  # s/km; that of a representative waveform (Wu et al. 2024)
KM_PER_DEGREE = 111.19493
KM_PER_RADIAN = 6371.0
DEEPEST_VAULT = 10.0  # m; chosen. A sensor that metadata put no deeper is taken as at the surface.
LOWEST_LAND = -430.0  # m; the shore of the Dead Sea


# Marks a field that the first release lacked. At its default, digests are as they were.
ADDED = {"added": True}


_TRACE_DATA = "amplitude", "slowness", "back_azimuth", "transverse", "dates", "incidence", "weights"


@dataclass(frozen=True, eq=False)
class Observation:
    """One that a user makes or changes is checked when it is first used, as a file is when it is read."""

    _checksum: int | None = field(default=None, init=False, repr=False)  # as it was when checked


@dataclass(frozen=True, eq=False, kw_only=True)
class Made(Observation):
    """How another program made receiver functions, in the keys of a station file; its ``amplitude`` is ``scale``.

    Once they are checked, they are R/Z or L/Q with a Gaussian and a pulse, and only the last two are left.
    """

    band: tuple[float, float] | None = field(default=None, metadata=ADDED)
    corners: int | None = field(default=None, metadata=ADDED)
    rotation: str | None = field(default=None, metadata=ADDED)
    surface_velocities: tuple[float, float] | None = field(default=None, metadata=ADDED)
    scale: str | None = field(default=None, metadata=ADDED)
    window: tuple[float, float] | None = field(default=None, metadata=ADDED)


def _checksum(values: Iterable[object]) -> int:
    """Of the arrays among the values, and of those in any observation or pulse among them."""
    total = 0
    for value in values:
        if isinstance(value, Observation | Pulse):
            value = np.array(_checksum(value if isinstance(value, Pulse) else vars(value).values()))
        if isinstance(value, np.ndarray):
            total = zlib.crc32(value.tobytes(), total)
    return total


def is_checked(data: object) -> bool:
    """Whether it has passed the readers' checks, and its arrays have not changed since."""
    if not isinstance(data, Observation) or data._checksum is None:
        return False
    return data._checksum == _checksum(vars(data).values())


Data = TypeVar("Data", bound=Observation)


def checked(data: Data) -> Data:
    """The same object, marked as having passed the readers' checks."""
    object.__setattr__(data, "_checksum", _checksum(vars(data).values()))
    return data


@dataclass(frozen=True, eq=False)
class DispersionCurve(Observation):
    """One curve of surface waves.

    Parameters
    ----------
    period : array
        In s, in any order. Periods may repeat.
    value : array
        Velocities in km/s, or ratios.
    sigma : array or float, optional
        Their errors. With none, the noise is inferred.
    wave : "rayleigh" or "love"
    kind : "phase", "group", "ellipticity" or "amplification"
    mode : int
        0 is the fundamental mode.
    reference : LayeredModel, optional
        An amplification is the vertical amplitude over that on this model.

    Examples
    --------
    >>> mcinv.DispersionCurve([10, 20, 40], [3.2, 3.5, 3.9], sigma=0.02).name
    'rayleigh_phase'
    """

    period: FloatArray
    value: FloatArray
    sigma: FloatArray | None = None
    wave: Wave = "rayleigh"
    kind: Kind = "phase"
    mode: int = 0
    reference: LayeredModel | None = field(default=None, metadata=ADDED)

    @property
    def name(self) -> str:
        return f"{self.wave}_{self.kind}" + (f"_mode{self.mode}" if self.mode else "")

    @property
    def is_smooth(self) -> bool:
        """Whether it can be interpolated between a few periods."""
        return self.kind in ("phase", "group") and self.mode == 0


@dataclass(frozen=True, eq=False)
class Traces(Observation):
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

    @property
    def shares(self) -> FloatArray:
        """Each trace's share in their mean."""
        weights = getattr(self, "weights", None)
        return np.full(len(self), 1 / len(self)) if weights is None else weights / weights.sum()

    def subset(self, chosen: np.ndarray) -> Self:
        """The traces that a mask or an array of indices chooses."""
        part = self._rows(chosen)
        return checked(part) if is_checked(self) else part

    def _rows(self, chosen: np.ndarray) -> Self:
        rows: dict[str, Any] = {
            name: np.asanyarray(values)[chosen]
            for name in (*_TRACE_DATA, "names")
            if np.ndim(values := getattr(self, name, 0))
        }
        return replace(self, **rows)


@dataclass(frozen=True, eq=False)
class EventReceiverFunctions(Traces, Made):
    """One trace an event, with the direct wave at time zero and a unit spike having peak 1.

    Those of P are R/Z. Those of S are L/Q, with time and sign reversed.

    Parameters
    ----------
    time : array
        In s after the direct wave.
    amplitude : array
        ``[event, time]``, NaN where a trace has ended.
    slowness, back_azimuth : array
        Of each event, in s/km and in degrees. An unknown back-azimuth is NaN.
    gauss : float
        The a of the filter exp(-ω²/4a²).
    transverse : array, optional
        T/Z, with T 90° clockwise from R. It is NaN for an event that has none.
    dates : array, optional
        In POSIX seconds.
    phase : "P" or "S"
    incidence : array, optional
        The angle of L from the vertical, in degrees, for traces that are rotated to L and Q.
    angle_error : float
        The sd of an angle that had to be guessed, in degrees.
    pulse : (time, amplitude), optional
        The source, deconvolved from itself as the traces were. With none it is the Gaussian.
    weights : array, optional
        One over each trace's noise variance, up to a common factor, where that is known.
    joint : EventReceiverFunctions, optional
        All of the station's records, deconvolved together. An inversion fits those instead.
    high_band : EventReceiverFunctions, optional
        The same records at frequencies that these traces lack, whose first seconds show the sediment.
    names : array of str, optional
        Of the events. By these, a ``subset`` keeps the chosen events' part of ``joint`` and ``high_band``.
    band, corners, rotation, surface_velocities, scale, window : optional
        For another program's traces, as in a station file, whose ``amplitude = "free"`` is ``scale="free"``.
        Give ``gauss=None`` if they have no Gaussian.

    Examples
    --------
    >>> time, slowness = np.arange(-5, 40, 0.05), np.linspace(0.045, 0.075, 12)
    >>> crust = mcinv.read_model("out/demo/mean_model.txt")
    >>> traces = mcinv.forward.receiver_function(crust, time, slowness, gauss=2.5)
    >>> events = mcinv.EventReceiverFunctions(time, traces, slowness, np.arange(0, 360, 30), 2.5)
    >>> station = mcinv.Station("XX.MINE", receiver_functions=[events])
    """

    gauss: float = 2.5
    transverse: FloatArray | None = field(default=None, metadata=ADDED)
    dates: FloatArray | None = field(default=None, metadata=ADDED)
    phase: Incident = field(default="P", metadata=ADDED)
    incidence: FloatArray | None = field(default=None, metadata=ADDED)
    angle_error: float = field(default=0.0, metadata=ADDED)
    pulse: Pulse | None = field(default=None, metadata=ADDED)
    weights: FloatArray | None = field(default=None, metadata=ADDED)
    joint: "EventReceiverFunctions | None" = field(default=None, metadata=ADDED)
    high_band: "EventReceiverFunctions | None" = field(default=None, metadata=ADDED)
    names: np.ndarray | None = field(default=None, metadata={"is_label": True})
    # The checksum of the single traces that `joint` was made with.
    _joint_of: int | None = field(default=None, repr=False, kw_only=True)

    def _rows(self, chosen: np.ndarray) -> Self:
        part = super()._rows(chosen)

        def same_events(band: EventReceiverFunctions | None) -> EventReceiverFunctions | None:
            if band is None or np.unique(np.arange(len(self))[chosen]).size == len(self):
                return band
            if band.names is None or part.names is None:
                return None
            return band.subset(own) if (own := np.isin(band.names, part.names)).any() else None

        part = replace(part, high_band=same_events(self.high_band))
        return with_joint(part, same_events(self.joint)) if has_own_joint(self) else part


Events = TypeVar("Events", bound=EventReceiverFunctions)


def with_joint(events: Events, joint: EventReceiverFunctions | None) -> Events:
    """The single traces, with a joint deconvolution that holds only as long as they are not changed."""
    return replace(
        events, joint=joint, _joint_of=_checksum(getattr(events, n) for n in _TRACE_DATA)
    )


def has_own_joint(events: EventReceiverFunctions) -> bool:
    """Whether they have a joint deconvolution, and have not been changed since it was made."""
    return events.joint is not None and events._joint_of in (
        None,
        _checksum(getattr(events, name) for name in _TRACE_DATA),
    )


@dataclass(frozen=True, eq=False)
class Waveform(Made):
    """One receiver function that stands for the station, scaled as single events are.

    Parameters
    ----------
    time, amplitude : array
        In s after the direct wave; and R/Z, with a unit spike having peak 1.
    sigma : array or float, optional
        The error of the amplitude.
    gauss : float
        The a of the filter exp(-ω²/4a²).
    slowness : float
        In s/km.
    stretch, gain : float
        A stack is like a trace of that slowness whose times were divided by ``stretch`` and whose
        amplitude was multiplied by ``gain``.
    correlation : array, optional
        That of its noise, at lags of whole time steps.
    timing : float, optional
        The sd of the share by which its times may be stretched, as by a dip.
    phase : "P" or "S"
    rays : array, optional
        For S: rows of slowness, incidence and weight, whose traces were moved out and summed.
    angle_error : float
        The sd of an angle of incidence that had to be guessed, in degrees.
    pulse : (time, amplitude), optional
        The source, deconvolved from itself as the stack was. With none it is the Gaussian.
    band, corners, rotation, surface_velocities, scale, window : optional
        As for ``EventReceiverFunctions``.

    Examples
    --------
    >>> time, crust = np.arange(-5, 15, 0.05), mcinv.read_model("out/demo/mean_model.txt")
    >>> stack = mcinv.forward.receiver_function(crust, time, slowness=0.06, gauss=2.5)
    >>> station = mcinv.Station("XX.MINE", waveform=mcinv.Waveform(time, stack, gauss=2.5))
    """

    time: FloatArray
    amplitude: FloatArray
    sigma: FloatArray | None = None
    gauss: float = 2.5
    slowness: float = REFERENCE_SLOWNESS
    stretch: float = 1.0
    gain: float = 1.0
    correlation: FloatArray | None = None
    timing: float | None = field(default=None, metadata=ADDED)
    phase: Incident = field(default="P", metadata=ADDED)
    rays: FloatArray | None = field(default=None, metadata=ADDED)
    angle_error: float = field(default=0.0, metadata=ADDED)
    pulse: Pulse | None = field(default=None, metadata=ADDED)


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

    Parameters
    ----------
    time, amplitude : array
        Lags in s, and ``[trace, lag]``.
    slowness, back_azimuth : array
        Of each trace, in s/km and in degrees. Noise has a slowness of 0, and NaN.
    component : "Z", "R", "T", "N", "E" or "ZR"
    kind : "coda" or "noise"
    mute : float
        Lags under so many seconds are not searched.
    phase_shift : float
        The one already applied, in degrees.
    filtering : Filtering, optional
        How they were made, which a waveform fit needs.
    sigma : array, optional
        The error of a single trace.
    fit : "energy" or "waveform"
        What the likelihood takes: the Moho reflection, or the whole trace.
    weight : float, optional
        Multiplies the log-likelihood.

    Examples
    --------
    >>> lag = np.arange(0, 30, 0.05)
    >>> trough = -np.exp(-(((lag - 10.5) / 0.3) ** 2))
    >>> traces = mcinv.Autocorrelations(lag, trough[None], np.array([0.06]), np.array([90.0]))
    >>> station = mcinv.Station("XX.MINE", autocorrelations=[traces])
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
    """An outside estimate of a reported quantity, or a picked two-way time.

    Parameters
    ----------
    quantity : str
        A reported quantity, such as ``"moho_depth"`` or ``"pmp_time"``.
    mean, sd : float
        The estimate and its standard deviation, in the quantity's unit: km, km/s or s.

    Examples
    --------
    >>> station = mcinv.Station("XX.MINE", constraints=[mcinv.Constraint("moho_depth", 41.0, 1.5)])
    """

    quantity: str
    mean: float
    sd: float
