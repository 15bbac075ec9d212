"""Every number that the likelihood assumes of the errors, with its meaning and its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from mcinv.errors import InputError, numbers_within
from mcinv.priors.units import unknown

_CHOSEN = "chosen"
_EARTHS = "chosen on the tuning seeds of `real_earths`"
_TILTED = (
    "the error of rays and of one pulse for all sectors, on the tuning seeds of `tilted_earths`"
)
_NODES = "measured at the tuning stations of `nodal`"


def _value(
    default: Any, meaning: str, source: str = _CHOSEN, least: float = 1e-6, most: float = 1e3
) -> Any:
    return field(
        default=default, metadata={"meaning": meaning, "source": source, "range": (least, most)}
    )


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """The parts of the data's covariance, and the priors of the nuisance parameters.

    ``ErrorModel()`` is the default, in which errors are shared, and ``ErrorModel.independent()``
    that of Wu et al. (2024). Give a keyword to change a value. ``table()`` lists each with its
    meaning, its unit and its source; docs/method.md has the equations. Amplitudes of receiver
    functions are those of R/Z at a = 2.5, and a stretch is a share of the delay after direct P.

    Parameters
    ----------
    **values : float or bool
        Any of the entries that ``table()`` lists.

    Examples
    --------
    >>> ErrorModel(multiples_gain=0.5).multiples_gain
    0.5
    """

    dispersion_sigma: float = _value(0.03, "σ of a curve that states none (km/s)")
    dispersion_floor: float = _value(0.005, "least median error of a curve (km/s)")
    dispersion_shared: float = _value(
        0.5, "share of its variance that periods have in common", _EARTHS, 0, 0.99
    )
    dispersion_length: float = _value(
        0.7, "correlation length of that share, in ln(period)", _EARTHS, 0.05
    )

    waveform_sigma: float = _value(0.02, "σ of a waveform that states none")
    waveform_floor: float = _value(0.002, "least median error of a waveform")
    white_share: float = _value(0.1, "share of a trace's variance that is taken as white", most=1)
    model_error: float = _value(
        0.0, "share of a P stack's running rms that is added to its σ", "`beyond_land`", 0, 2
    )

    by_direction: bool = _value(
        True, "whether events from one direction share their errors", least=0, most=1
    )
    event_noise: float = _value(0.04, "rms noise of one event, where there are under four")
    direction_noise: float = _value(
        0.012, "prior median of the rms by which directions differ", _EARTHS
    )
    common_share: float = _value(0.35, "variance that all directions share, over that", _EARTHS, 0)
    common_noise: float = _value(0.003, "rms that they share besides", _EARTHS, 0)

    gain_sd: float = _value(0.05, "sd of the gain of a P waveform, about 1", _EARTHS, 0)
    indirect_gain_sd: float = _value(
        0.12, "the same for S, an unknown angle of L, or a pulse that is not the Gaussian", least=0
    )
    free_gain_sd: float = _value(
        0.6, "the same for traces of unknown scale, once they are given a usual size"
    )
    cover_gain_sd: float = _value(0.25, "the same for the high band, where scattering takes more")
    multiples_gain: float = _value(0.55, "mean gain of the multiples", _NODES, most=2)
    multiples_gain_sd: float = _value(0.3, "its sd", "chosen to reach from none to full strength")
    marginalise_gains: bool = _value(
        True, "if false, that gain and an autocorrelation's are maximised", least=0, most=1
    )

    stack_stretch: float = _value(
        0.012, "sd of the stretch of a ready-made P stack", least=0, most=0.2
    )
    s_stretch: float = _value(0.02, "the same for a stack of S events", least=0, most=0.2)
    ps_relief: float = _value(
        0.016, "prior median of the rms stretch of Ps over direction", _EARTHS
    )
    multiples_relief: float = _value(0.007, "the same for the multiples", _EARTHS)
    common_stretch_share: float = _value(
        0.2, "variance of the stretch that all directions share, over that", _EARTHS, 0
    )
    least_stretch: float = _value(
        0.002, "sd of the stretch that is added to any stack of events", most=0.2
    )
    stretch_per_transverse: float = _value(
        0.8, "rms stretch for each unit of Ps on T/Z", _EARTHS, 0
    )
    stretch_per_ps: float = _value(
        0.6, "sd of the multiples' stretch, over the rms of that of Ps", _EARTHS, 0
    )
    stretch_per_splitting: float = _value(
        0.35, "the same, over the splitting of Ps as a share of its delay", _EARTHS, 0
    )

    correlation_sigma: float = _value(0.5, "σ of an autocorrelation that states none, over its rms")
    correlation_floor: float = _value(0.1, "its least median error, over its rms")
    correlation_gain: float = _value(
        0.6, "mean gain of a synthetic that is scaled to the size of that stack", most=2
    )
    correlation_gain_sd: float = _value(0.35, "its sd")
    reflection_timing: float = _value(
        100.0, "degrees of freedom of a reflection's score within a cycle", least=1
    )
    reflection_cycles: float = _value(15.0, "the same between cycles", least=1)
    reflection_contrast: float = _value(
        10.0, "most by which the clearest trough beats none, in log-likelihood", most=100
    )

    ringing_error: float = _value(
        0.3, "the `model_error` on the sea floor, and where P rings over S", "`beyond_land`", 0, 2
    )
    ringing_rms: float = _value(0.065, "rms of a P stack from 2 to 12 s, over which it rings")
    steady_share: float = _value(
        0.4, "share of a stack's variance that does not follow its events' scatter in time", most=1
    )
    relief_spread: float = _value(1.0, "sd of the logarithm of a station's rms stretch")
    relief_with_transverse: float = _value(
        0.7, "share of the prior rms stretch that is kept where T measures it"
    )
    sector_width: float = _value(30.0, "degrees of back-azimuth that are timed together", least=1)
    sector_stretch: float = _value(0.06, "prior sd of one sector's stretch", most=0.15)
    clear_pulse: float = _value(4.0, "standard errors that pulses need, to be aligned")
    sector_count: float = _value(12, "most sectors that are fitted apart", least=2, most=36)
    sector_reach: float = _value(
        0.018, "slowness over which rays share their scattering (s/km)", least=1e-3
    )
    sector_coupling: float = _value(
        0.5, "correlation of an unexplained harmonic on R with its partner on T", least=0, most=0.95
    )
    pattern_gain_sd: float = _value(
        0.15, "sd of the gain of what differs between sectors, over the stack's", _TILTED, most=1
    )
    tilted_stretch: float = _value(
        0.008, "sd of the stretch where sectors are fitted, whatever their pattern", most=0.02
    )
    direct_p_end: float = _value(2.0, "end of direct P (s)")
    waveform_end: float = _value(10.0, "end of the P waveform (s)", "Wu et al. (2024)", 3, 50)
    latest_ps: float = _value(13.5, "the same where the crust may be thick (s)", least=3, most=50)
    thick_crust_ppps: float = _value(22.0, "delay of PpPs from which a crust is thick (s)")
    multiples_end: float = _value(
        46.0, "end of the multiples (s)", "PsPs of an 80 km crust", 15, 60
    )
    multiples_gauss: float = _value(1.5, "largest a at which the multiples are fitted", least=0.3)
    high_band_end: float = _value(2.5, "end of the high band (s)", least=1, most=10)
    s_window: float = _value(25.0, "length of an S waveform (s)", "Sp from 200 km", 5, 60)

    def __post_init__(self) -> None:
        for item in fields(self):
            numbers_within(item.name, getattr(self, item.name), (), *item.metadata["range"])

    @classmethod
    def independent(cls) -> Self:
        """No errors are shared, no time axis stretches, and a waveform's gain is 1.

        The gain of the multiples is the best one from 0 to 1.2 or, where it is marginalised, has
        the mean and sd of that range.
        """
        none: dict[str, Any] = dict.fromkeys(
            ["dispersion_shared", "gain_sd", "indirect_gain_sd", "stack_stretch", "s_stretch"], 0.0
        )
        return cls(
            by_direction=False,
            marginalise_gains=False,
            multiples_gain=0.6,
            multiples_gain_sd=0.35,
            multiples_end=40.0,
            **none,
        )

    def table(self) -> list[tuple[str, Any, str, str]]:
        """The name, value, meaning and source of each entry."""
        return [
            (f.name, getattr(self, f.name), f.metadata["meaning"], f.metadata["source"])
            for f in fields(self)
        ]


def stored_errors(values: Mapping[str, Any]) -> ErrorModel:
    """That of a stored result. An entry that it lacks had the usual value."""
    known = {item.name for item in fields(ErrorModel)}
    usual = ErrorModel() if values.get("by_direction") else ErrorModel.independent()
    return replace(usual, **{name: value for name, value in values.items() if name in known})


def changed(errors: ErrorModel, values: Mapping[str, Any]) -> ErrorModel:
    """With the values of a station file's ``[likelihood.error_model]``."""
    known = [item.name for item in fields(errors)]
    for key in (key for key in values if key not in known):
        raise InputError(unknown("key of the error model", key, known))
    return replace(errors, **values)
