"""The figure of one model's predictions."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from mcinv.forward.model import FloatArray, LayeredModel

from .style import CYCLE, PROFILE_LABELS, grid, staircase

_AXES = {
    "dispersion": ("Period (s)", "Velocity (km/s)"),
    "ellipticity": ("Period (s)", "Rayleigh H/V"),
    "autocorrelation": ("Lag (s)", "Autocorrelation"),
    "receiver_function": ("Time after direct P (s)", "R/Z"),
    "receiver_function_lq": ("Time after direct P (s)", "Q/L"),
    "s_receiver_function": ("Time before direct S (s)", "Sp amplitude"),
    "amplification": ("Period (s)", "Amplitude over the reference's"),
}


def predictions_figure(
    model: LayeredModel, tables: Mapping[str, Mapping[str, FloatArray]]
) -> Figure:
    if "rayleigh_ellipticity" in (curves := dict(tables.get("dispersion", {}))):
        ratio = {"period_s": curves["period_s"], "H/V": curves.pop("rayleigh_ellipticity")}
        tables = {**tables, "dispersion": curves, "ellipticity": ratio}
    shown = [name for name in _AXES if name in tables]
    figure, (profile, *panels) = grid(1 + len(shown), width=4.4, height=3.6)
    bottom = model.depths[model.moho or -1] + 30
    for (quantity, label), colour in zip(PROFILE_LABELS.items(), CYCLE, strict=False):
        profile.plot(*staircase(model, quantity, bottom), color=colour, label=label)
    profile.set(ylabel="Depth (km)", ylim=(bottom, 0))
    profile.legend(fontsize=8)
    for ax, name in zip(panels, shown, strict=True):
        (_, x), *columns = tables[name].items()
        for (heading, values), colour in zip(columns, CYCLE, strict=False):
            ax.plot(x, values, color=colour, lw=1, label=heading.removesuffix("_km_s"))
        ax.set(xlabel=_AXES[name][0], ylabel=_AXES[name][1])
        ax.legend(fontsize=8)
    return figure
