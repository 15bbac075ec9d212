"""What the pulse of direct P says of a receiver function's scale and Gaussian width."""

import numpy as np

from mcinv.data.pulses import fitted_pulse
from mcinv.data.quality import LARGEST_P, before_p, direct_p
from mcinv.errors import Flag, InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.forward.receiver_functions import Pulse
from mcinv.numerics.interpolation import interpolate

from .conventions import Amplitude

# A pulse's own a over the stated one. Sediment and a narrow band widen it, but nothing sharpens it.
_PLAUSIBLE, _POSSIBLE = (0.55, 1.3), (0.3, 1.8)
_FASTEST = 4.8  # km/s; the amplitudes are impossible if they need this Vs at the surface


def peak_factor(amplitude: Amplitude, gauss: float) -> float:
    return np.sqrt(np.pi) / gauss if amplitude == "area" else 1.0


def _apparent_vs(time: FloatArray, data: FloatArray, slowness: float, gauss: float) -> float:
    """Vs of the top few km, from the first seconds' area (Svenningsen & Jacobsen 2007)."""
    half = max(2.0, 4 / gauss)
    t = np.linspace(-half, half, 201)
    values = interpolate(time, data, t)
    values = np.nan_to_num(np.where(np.isnan(values), values[::-1], values))
    window = np.cos(np.pi * t / (2 * half)) ** 2
    ratio = values @ window / (np.exp(-((gauss * t) ** 2)) @ window)
    return float(np.sin(np.arctan(ratio) / 2) / slowness)


def require_origin(source: str, time: FloatArray, data: FloatArray) -> None:
    """Refuse a trace whose one great pulse comes late, after a quiet time zero."""
    data = np.nan_to_num(data)
    when, height = time[data.argmax()], data.max()
    before, after = (
        np.abs(data[part]).max(initial=0) for part in (time < when - 2, time > when + 2)
    )
    if when > 2.5 and before < 0.2 * height and after < 0.6 * height:
        raise InputError(
            f"{source}: there is no direct P at time zero, but a pulse like it at {when:.1f} s; "
            'correct the time origin (header b, or the pick in a), or for Q/L set rotation = "LQ"'
        )


def scale(
    source: str,
    time: FloatArray,
    data: FloatArray,
    slowness: float,
    gauss: float,
    amplitude: Amplitude | None,
    remarks: Remarks,
    is_clear: bool = True,
    is_labelled: bool = False,
) -> float:
    """The factor that gives a unit spike peak 1, once the trace is seen to be a sound R/Z.

    A stack that is not clear of noise cannot show what kind of trace it is. Nor is one
    refused as of another kind if it is labelled as radial.
    """
    peak, largest = direct_p(time, data), float(np.nanmax(np.abs(data)))
    if peak < 0:
        raise InputError(
            f"{source}: direct P is negative; the polarity is flipped, so multiply by -1"
        )
    options: list[Amplitude] = [amplitude] if amplitude else ["peak", "area"]
    vs = {o: _apparent_vs(time, data * peak_factor(o, gauss), slowness, gauss) for o in options}
    chosen = min(vs, key=lambda option: abs(vs[option] - 3.4))  # km/s, a usual upper crust
    peak *= peak_factor(chosen, gauss)
    is_weak = peak < 0.4 * largest * peak_factor(chosen, gauss) or (
        peak < 0.15 and vs[chosen] < 0.7
    )
    if is_weak:
        message = (
            f"{source}: there is next to no direct P at time zero, as on a Q/L, SV/P or transverse "
            "trace, with a wrong time origin, or under very slow sediment; for Q/L or SV/P, set "
            'rotation = "LQ" or "PSV"'
        )
        if is_clear and not is_labelled:
            raise InputError(message)
        remarks.doubts.append(Flag("no_direct_p", f"{message}.", "Look at the traces."))
    if peak > LARGEST_P:
        raise InputError(
            f'{source}: direct P of {peak:.3g} is far too large for R/Z; check its scale, or set amplitude = "free"'
        )
    # Soft sediment delays the first large pulse, and makes it larger than any rock's direct P.
    is_delayed = np.interp(0, time, data) < 0.7 * largest
    if not amplitude:
        remarks.warnings.append(
            f'{source}: the scale is not stated; took amplitude = "{chosen}", which puts Vs near '
            f"the surface at {vs[chosen]:.1f} km/s; set amplitude to be sure"
        )
    elif vs[chosen] > (_FASTEST if is_delayed else 4.2) and is_clear:
        flag = Flag(
            "impossible_amplitudes",
            f'{source}: with amplitude = "{chosen}", direct P needs Vs of {vs[chosen]:.1f} km/s near the surface.',
            'Check the scale. If the traces are normalised, set amplitude = "free".',
        )
        remarks.doubt_or_warn(flag, vs[chosen] > _FASTEST)
    return peak_factor(chosen, gauss)


def _pulse_gauss(time: FloatArray, data: FloatArray) -> float | None:
    """From the flank ahead of direct P, which no later arrival can disturb."""
    at_zero = np.interp(0, time, data)
    start = np.max(time[(time < 0) & ~(data > 0.15 * at_zero)], initial=time[0])
    t = np.linspace(start, 0, 30)
    flank = interpolate(time, data, t)
    bend = np.polyfit(t, np.log(flank), 2, w=flank)[0] if start < 0 and np.all(flank > 0) else 0
    return round(float(np.sqrt(-bend)), 2) if -400 < bend < -0.09 else None


def checked_gauss(
    source: str, time: FloatArray, data: FloatArray, stated: float | None, remarks: Remarks
) -> float:
    """The stated width, with a word if the pulse belies it; with none stated, the pulse's."""
    known = np.isfinite(data)
    time, data = time[known], data[known]
    if is_half := bool(stated) and time[0] > -0.5 / (stated or 1):  # it starts at P, so mirror it
        time, data = -time[::-1], data[::-1]
    found = _pulse_gauss(time, data)
    hint = "π√2 times the rf package's gauss"
    if not stated:
        if not found:
            raise InputError(f"{source}: the files do not hold the Gaussian width; set gauss")
        remarks.warnings.append(
            f"{source}: the files do not hold the Gaussian width; took a = {found:g} from the shape "
            f"of direct P; set gauss ({hint}) to be sure"
        )
        return found
    ratio = max(found / stated, is_half) if found else 1
    if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
        flag = Flag(
            "wrong_gauss",
            f"{source}: gauss is {stated:g}, but the pulse of direct P has the width of a = {found:g}.",
            f"Check it: a is {hint}.",
        )
        remarks.doubt_or_warn(flag, not _POSSIBLE[0] < ratio < _POSSIBLE[1])
    return stated


def source_gauss(
    source: str, component: str, pulses: list[tuple[FloatArray, FloatArray]], remarks: Remarks
) -> float:
    """For traces with no direct pulse: the width of their source, divided by itself."""
    if not pulses:
        raise InputError(
            f"{source}: the files do not hold the Gaussian width; set gauss (π√2 times the rf "
            f"package's gauss), or add the traces of {component}"
        )
    time = np.linspace(-6, 6, 481)
    mean = np.median([interpolate(*pulse, time) for pulse in pulses], axis=0)
    return checked_gauss(source, time, mean * np.sign(mean[time.size // 2]), None, remarks)


def stated_scale(source: str, amplitude: Amplitude | None, gauss: float, remarks: Remarks) -> float:
    """``scale``, for traces that have no direct pulse to bear it out."""
    if not amplitude:
        remarks.warnings.append(
            f'{source}: the scale is not stated; took amplitude = "peak"; set amplitude to be sure'
        )
    return peak_factor(amplitude or "peak", gauss)


def check_causal(
    source: str, time: FloatArray, data: FloatArray, gauss: float, remarks: Remarks
) -> None:
    """For the sea floor, where the echoes of the water can rule the vertical."""
    if (time < -2.5 / gauss - 1).any() and (
        share := before_p(time, data, gauss) / np.nanmax(np.abs(data))
    ) > 0.4:
        remarks.doubts.append(
            Flag(
                "acausal",
                f"{source}: the stack swings ahead of direct P by {share:.0%} of its largest swing. The "
                "deconvolution has not removed the echoes of the water and the sediment, "
                "and no layered model predicts that.",
                "Try a lower gauss.",
            )
        )


def estimated_pulse(
    time: FloatArray, stack: FloatArray, noise: float, gauss: float, remarks: Remarks
) -> Pulse | None:
    """``fitted_pulse``, with a word on what it found."""
    if not (found := fitted_pulse(time, stack, noise, gauss)):
        return None
    remarks.notes.append(
        f"the traces ahead of direct P show a pulse of a = {found[1]:.2g}"
        + f", high-passed at {found[2]:.2f} Hz" * bool(found[2])
        + "; synthetics are filtered alike"
    )
    return found[0]
