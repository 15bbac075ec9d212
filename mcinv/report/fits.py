"""The figures of an inversion's data: their fit, their residuals, and their sensitivity with depth."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mcinv.forward import LayeredModel, dispersion, receiver_function
from mcinv.forward.kernels import by_layer
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import RATIOS
from mcinv.likelihood.term import Fit
from mcinv.numerics.interpolation import interpolate
from mcinv.posterior.record import Record

from .style import BLUE, CYCLE, GREY, RED, grid, legend, ruled

_SLABS = np.arange(0, 151, 5.0)  # km


def _plot_fit(ax: Any, fit: Fit) -> None:
    low, middle, high = np.quantile(fit.predicted, [0.05, 0.5, 0.95], axis=0)
    kind = fit.attrs.get("kind")
    scale = 1.0 if fit.noise_scale is None else float(np.median(fit.noise_scale))
    if kind == "constraint":
        spread = np.array([middle - low, high - middle]) / fit.sigma
        ax.axhspan(-1, 1, color=GREY, alpha=0.3, lw=0)
        ax.errorbar(fit.x, (middle - fit.observed) / fit.sigma, spread, fmt="o", color=RED)
        ax.set_xticks(fit.x, fit.attrs["quantities"].split())
        ax.set(ylabel="Result minus constraint (sd)", xlim=(-0.5, fit.x.size - 0.5))
    else:
        x = fit.x
        if kind in ("dispersion", *RATIOS) or fit.x.size < 10:
            dense = fit.x.size > 60
            ax.errorbar(
                fit.x,
                fit.observed,
                scale * fit.sigma,
                fmt="o",
                color="k",
                ms=1.5 if dense else 3,
                elinewidth=0.3 if dense else 0.8,
                ecolor=GREY,
                label="Observed",
            )
        else:
            is_sparse = kind in ("waveform", "s_waveform", "energy")
            x = np.linspace(x[0], x[-1], 6 * x.size - 5) if is_sparse else x
            curves = np.array([fit.observed, scale * fit.sigma, low, middle, high])
            seen, error, low, middle, high = interpolate(fit.x, curves, x) if is_sparse else curves
            ax.fill_between(x, seen - error, seen + error, color=GREY, alpha=0.4, lw=0)
            ax.plot(x, seen, "k", lw=0.8, label="Observed")
            # A sample that is masked by a huge σ sets no axis.
            is_kept = error < 10 * np.median(error)
            shown = np.array([seen - error, seen + error, low, high])[:, is_kept]
            ax.set_ylim(shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown))
        ax.fill_between(x, low, high, color=RED, alpha=0.3, lw=0, zorder=3)
        ax.plot(x, middle, color=RED, lw=1.2, zorder=4, label="Predicted")
        if kind == "dispersion":  # huge error bars must not flatten the curve
            ax.set_ylim(
                min(low.min(), np.quantile(fit.observed, 0.02)) - 0.1,
                max(high.max(), np.quantile(fit.observed, 0.98)) + 0.1,
            )
        ax.set(xlabel=fit.attrs.get("x_label", ""), ylabel=fit.attrs.get("y_label", ""))
    suffix = "" if fit.noise_scale is None else f" (noise scale {scale:.1f})"
    ax.set_title(fit.attrs.get("title", fit.name) + suffix, fontsize=10)


def fits_figure(record: Record) -> Figure | None:
    if not (fits := record.fits()):
        return None
    figure, panels = grid(len(fits), 2, 5.25, 3)
    for ax, fit in zip(panels, fits, strict=True):
        _plot_fit(ax, fit)
    legend(figure, panels[0])
    return ruled(figure, left=0.8, top=0.28)


def residuals_figure(record: Record) -> Figure | None:
    if not (
        fits := [
            fit for fit in record.fits() if fit.noise is not None and fit.noise_scale is not None
        ]
    ):
        return None
    figure, panels = grid(len(fits), 2, 5.25, 2.2)
    for ax, fit in zip(panels, fits, strict=True):
        middle, order = np.median(fit.predicted, axis=0), np.argsort(fit.x)
        low, high = np.quantile(
            fit.predicted + np.asarray(fit.noise) - middle, [0.05, 0.95], axis=0
        )
        miss = fit.observed - middle
        ax.fill_between(fit.x[order], low[order], high[order], color=BLUE, alpha=0.25, lw=0)
        ax.plot(fit.x, miss, "k.", ms=3)
        reach = np.max(np.abs([low, high, miss])[:, fit.sigma < 10 * np.median(fit.sigma)])
        ax.set_ylim(-1.1 * reach, 1.1 * reach)
        held = np.mean((low <= miss) & (miss <= high))
        ax.set(xlabel=fit.attrs.get("x_label", ""), ylabel="Residual")
        ax.set_title(f"{fit.attrs.get('title', fit.name)}: {held:.0%} in the band", fontsize=10)
    return ruled(figure, left=0.9, top=0.28)


def _predictor(fit: Fit) -> tuple[Any, FloatArray] | None:
    """What predicts at most 150 of the values, and their errors; None for data that have no kernel."""
    attrs, some = fit.attrs, np.s_[:: fit.x.size // 150 + 1]
    errors = fit.sigma[some] * (1 if fit.noise_scale is None else np.median(fit.noise_scale))
    if "slowness" in attrs:
        phase: Any = "S" if attrs["kind"] == "s_waveform" else "P"
        ray = {"slowness": attrs["slowness"], "gauss": attrs["gauss"]}
        return partial(receiver_function, times=fit.x[some], phase=phase, **ray), errors / attrs[
            "gain"
        ]
    if attrs.get("kind") in ("dispersion", "ellipticity"):
        wave, kind, *rest = fit.name.split("_")
        mode = int(rest[0][4:]) if rest and rest[0].startswith("mode") else 0
        return partial(dispersion, periods=fit.x[some], wave=wave, kind=kind, mode=mode), errors  # type: ignore[arg-type]
    return None


def sensitivity_figure(record: Record) -> Figure | None:
    mean, curves = record.mean_model(), {}
    tops = np.union1d(
        mean.depths[np.append(mean.thickness[:-1] > 1e-6, True)],
        _SLABS[mean.depths[mean.ground] < _SLABS],
    )
    slab = np.searchsorted(_SLABS, tops + 1e-9) - 1
    vp, vs, density = (mean.at(name, tops + 1e-7) for name in ("vp", "vs", "density"))
    model = LayeredModel(np.diff(tops, append=tops[-1]), vp, vs, density)
    for fit in record.fits():
        with suppress(ValueError):  # as under floating ice
            if found := _predictor(fit):
                kernels = by_layer(found[0], model, "vs") * model.vs / 100 / found[1][:, None]
                by_slab = np.nan_to_num(kernels) @ (slab[:, None] == np.arange(_SLABS.size - 1))
                curves[fit.attrs["title"]] = np.linalg.norm(by_slab, axis=0)
    if not curves:
        return None
    figure, (ax,) = grid(1, width=8.5, height=5)
    for (title, values), colour in zip(curves.items(), CYCLE * len(curves), strict=False):
        ax.stairs(
            values,
            _SLABS,
            orientation="horizontal",
            baseline=None,
            color=colour,
            label=title,
            lw=1.4,
        )
    ax.axhline(mean.depths[mean.moho_index], color=GREY, ls="--", lw=0.8, label="Moho")
    most = max(values.max() for values in curves.values())
    ax.set(xscale="log", xlim=(most / 3e3, 1.5 * most), ylim=(_SLABS[-1], 0), ylabel="Depth (km)")
    ax.set_xlabel("Change in the data, in sd, for 1% in Vs over 5 km")
    legend(figure, ax, fontsize=7)
    return figure
