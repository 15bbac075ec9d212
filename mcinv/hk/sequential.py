"""Sediment first, then the crust under it (Yeck et al. 2013; Yu et al. 2015)."""

from dataclasses import replace

import numpy as np

from mcinv.data.arrays import Variable
from mcinv.data.observations import EventReceiverFunctions
from mcinv.data.resonance import measure_resonance
from mcinv.errors import Flag
from mcinv.forward.travel_times import MohoTimes
from mcinv.priors.rules import VP_RULES
from mcinv.reduction.energy import layer_times

from .classic import TRY_INVERT, Settings, classic, layer_stack
from .search import Estimate, axis

_THICKNESSES, _RATIOS = axis((0.0, 10.0), 0.02), axis((1.6, 6.0), 0.02)
_TRIAL_VP = 3.0  # km/s; the stack fixes two travel times, whatever Vp it takes
_VS_RANGE = np.linspace(2.2, 0.2, 200)  # km/s, over which Brocher's Vp/Vs rises
_RESOLUTION = 0.5  # over a, in s; with less, direct P, Ps and PpPs merge
_WORTH_FILTERING = 0.2  # r₀


def _brocher_vp(ratio: float) -> float:
    vp = np.polynomial.polynomial.polyval(_VS_RANGE, VP_RULES["brocher"])
    return float(np.interp(ratio, vp / _VS_RANGE, vp))


def sequential(
    sharp: EventReceiverFunctions,
    smooth: EventReceiverFunctions,
    settings: Settings,
    rng: np.random.Generator,
    sediment_vp: float | None = None,
    resonance: bool | None = None,
) -> Estimate:
    """The sediment from the ``sharp`` band, and the crust from the ``smooth`` one.

    With ``resonance``, the ringing is filtered out first. Its period then gives the sediment's S
    time, which with the sediment's Ps makes Yu's corrections. None uses it if the traces ring.
    """
    upper = layer_stack(sharp, Settings(_THICKNESSES, _RATIOS, sediment_vp or _TRIAL_VP), rng)
    notes = []
    if sediment_vp is None:
        sediment_vp = _brocher_vp(upper.parameters["crust_vpvs"]["mean"])
        upper = layer_stack(sharp, Settings(_THICKNESSES, _RATIOS, sediment_vp), rng)
        notes.append(
            f"sediment Vp = {sediment_vp:.2f} km/s, from its Vp/Vs by Brocher (2005); it is not "
            "in the errors, and --sediment-vp sets it"
        )
    top, ratio = upper.parameters["moho_depth"], upper.parameters["crust_vpvs"]
    overburden = MohoTimes(
        *(
            time[:, 0]
            for time in layer_times(
                smooth.slowness, np.array([top["mean"]]), sediment_vp, sediment_vp / ratio["mean"]
            )
        )
    )
    if min(overburden.ps.mean(), overburden.p.mean()) < _RESOLUTION / sharp.gauss:
        estimate = classic(smooth, settings, rng)
        estimate.notes.append("no sediment is resolved, so this is the classic stack")
        return estimate

    ringing = measure_resonance(smooth.time, smooth.amplitude)
    agrees = abs(ringing.delay - overburden.psps.mean()) < 0.25 * ringing.delay
    rings = ringing.strength > _WORTH_FILTERING
    if is_filtered := resonance or (resonance is None and agrees and rings):
        smooth = replace(smooth, amplitude=ringing.removed(smooth.time, smooth.amplitude))
        overburden = MohoTimes(
            ringing.delay / 2 - overburden.ps, np.full(len(smooth), ringing.delay / 2)
        )
        notes.append(
            f"resonance filter with r₀ = {ringing.strength:.2f} and Δt = {ringing.delay:.2f} s; "
            f"δt = {overburden.ps.mean():.2f} s"
        )
    # The sediment's own PpPs is the largest peak of all, and would pass for a shallow Moho's Ps.
    is_later = smooth.time > overburden.ppps[:, None] + 1.5 / smooth.gauss
    estimate = layer_stack(
        replace(smooth, amplitude=smooth.amplitude * is_later),
        replace(settings, depths=settings.depths[settings.depths > top["mean"]] - top["mean"]),
        rng,
        overburden,
    )
    moho = estimate.parameters["moho_depth"]
    moho |= {key: moho[key] + top["mean"] for key in ("mean", "q05", "q50", "q95")}
    moho["sd"] = float(np.hypot(moho["sd"], top["sd"]))
    for name in "moho_depth", "sample_moho_depth":
        estimate.grid[name] = replace(
            estimate.grid[name], values=estimate.grid[name].values + top["mean"]
        )
    estimate.parameters["sediment_thickness"] = top
    estimate.extras["sediment"] = {"vp": sediment_vp, "vpvs": ratio}
    estimate.grid |= {
        "sediment_thickness": Variable(("sediment_thickness",), _THICKNESSES, {"units": "km"}),
        "sediment_vpvs": Variable(("sediment_vpvs",), _RATIOS),
        "sediment_stack": Variable(
            ("sediment_thickness", "sediment_vpvs"), upper.grid["stack"].values
        ),
    }
    estimate.flags += [
        replace(flag, text=f"In the sediment's stack: {flag.text}")
        for flag in upper.flags
        if flag.code in ("on_edge", "no_moho")
    ]
    if rings and agrees and not is_filtered:
        text = "The sediment rings, and unfiltered its echoes can pass for the Moho."
        estimate.flags.append(Flag("masked", text, "Pass --resonance."))
    if rings and not agrees:
        text = f"The traces ring every {ringing.delay:.1f} s, which one layer of this sediment does not explain."
        estimate.flags.append(Flag("masked", text, TRY_INVERT))
    estimate.notes += notes
    return estimate
