"""Surface-wave dispersion, ellipticity and amplification."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import DispersionCurve
from mcinv.data.station import Options
from mcinv.errors import Flag, InputError
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import OF_THE_SEDIMENT
from mcinv.forward.surface_waves import RATIOS, SurfaceWaves
from mcinv.numerics.interpolation import interpolate

from .coarse import CoarseWaves
from .linearised import Curves, linearised
from .misfit import not_fitted, period_bins, rms
from .noise import SharedNoise, stated_noise
from .term import Fit, Term

# A dense curve is computed at periods this far apart in log period, and interpolated.
_NODE_SPACING = 0.11
# Chosen: the rms, in km/s or as a ratio, by which layered models may miss real data.
_TOLERANCES = {"dispersion": 0.05, "ellipticity": 0.15, "amplification": 0.08}
# In km/s: about a wavelength for each second of period. A surface wave feels next to nothing deeper.
_DEPTH_PER_PERIOD = 4.0
_Y_LABELS = {"ellipticity": "H/V", "amplification": "Amplitude over the reference's"}


def _nodes(curve: DispersionCurve) -> FloatArray:
    periods = np.unique(curve.period)
    low, high = np.log(periods[[0, -1]]) / _NODE_SPACING
    grid = np.exp(np.arange(np.floor(low) - 1, np.ceil(high) + 2) * _NODE_SPACING)
    return grid if curve.is_smooth and periods.size > grid.size else periods


class Dispersion(Term):
    """Curves of one wave and one mode, each with a noise scale of its own."""

    holds_moho = True

    def __init__(
        self, curves: Sequence[DispersionCurve], options: Options, errors: ErrorModel
    ) -> None:
        self._curves = curves
        nodes = [_nodes(curve) for curve in curves]
        self._coarse, self._periods = CoarseWaves(curves, nodes), np.concatenate(nodes)
        self._solver = SurfaceWaves(
            [(curve.kind, periods) for curve, periods in zip(curves, nodes, strict=True)],
            curves[0].wave,
            curves[0].mode,
            spherical=options.spherical,
            attenuation=options.attenuation,
            backend=options.backend,
        )
        self._to_data = [
            interpolate(np.log(periods), np.eye(periods.size), np.log(curve.period))
            for curve, periods in zip(curves, nodes, strict=True)
        ]
        for i, curve in enumerate(curves):
            if curve.reference:
                there = self._solver(curve.reference)[i][0]
                if not np.all(there > 0):
                    raise InputError(
                        f"{curve.name}: its reference model lacks this wave at some periods"
                    )
                self._to_data[i] /= there[:, None]
        self._noise = [
            stated_noise(c.sigma, c.period.size, errors.dispersion_sigma, errors.dispersion_floor)
            for c in curves
        ]
        if errors.dispersion_shared:
            self._noise = [
                SharedNoise(
                    noise, np.log(curve.period) / errors.dispersion_length, errors.dispersion_shared
                )
                for noise, curve in zip(self._noise, curves, strict=True)
            ]
        # However many picks a curve has, its misfit is a quadratic in the values at its nodes.
        reduced = [
            np.linalg.qr(noise.whiten(np.vstack([matrix, -curve.value])).T)[1].T
            for curve, noise, matrix in zip(curves, self._noise, self._to_data, strict=True)
        ]
        self._whitening = block_diag(*(r[:-1] for r in reduced))
        self._white = np.concatenate([r[-1] for r in reduced])
        self._ends = np.cumsum([0, *(r.shape[1] for r in reduced)]).tolist()
        self._cheap: Curves | None = None

    def _exact(self, models: LayeredModel) -> FloatArray:
        return np.concatenate(self._solver(models), axis=1)

    def surrogate(self, models: LayeredModel) -> Term:
        cheap, exact = copy(self), self._exact(models)

        def coarse() -> Curves:
            return self._coarse.near(models, exact) or self._exact

        cheap._cheap = linearised(models, exact, self._periods, self._whitening, coarse)
        return cheap

    def _whitened(self, models: LayeredModel) -> list[FloatArray]:
        """For each curve, independent residuals ``[model, value]`` whose squares sum to its misfit."""
        white = (self._cheap or self._exact)(models) @ self._whitening + self._white
        return [white[:, first:end] for first, end in pairwise(self._ends)]

    def whitened(self, models: LayeredModel) -> FloatArray:
        """Over the noise scale that the first model's misfit implies."""
        parts = [
            white / max(noise.floor, float(np.linalg.norm(white[0]) / np.sqrt(noise.sigma.size)))
            for noise, white in zip(self._noise, self._whitened(models), strict=True)
        ]
        return np.hstack(parts)

    def predict(self, models: LayeredModel) -> list[FloatArray]:
        return [v @ matrix for v, matrix in zip(self._solver(models), self._to_data, strict=True)]

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        total = np.zeros(len(models.vs))
        for noise, white in zip(self._noise, self._whitened(models), strict=True):
            total += noise.log_likelihood(white)
        return total

    def residuals(self, models: LayeredModel) -> FloatArray:
        parts = zip(self._curves, self._noise, self.predict(models), strict=True)
        return np.hstack([(curve.value - values) / noise.sigma for curve, noise, values in parts])

    def rms_misfit(self, fit: Fit, first: float = 0.0) -> tuple[float, float]:
        """From the period ``first`` on. Nearby velocities are averaged, since no model can fit their scatter."""
        used = fit.x >= first
        bins = period_bins(fit.x[used]) if "velocity_of" in fit.attrs else None
        return rms((fit.observed - fit.predicted.mean(axis=0))[used], fit.sigma[used], bins)

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        """A map averages the sediment over tens of km, so under a basin its short periods may fit no one model."""
        tolerance, first = _TOLERANCES[fit.attrs["kind"]], moho_depth / _DEPTH_PER_PERIOD
        for flag in not_fitted(fit.attrs["title"], *self.rms_misfit(fit), tolerance):
            if "velocity_of" in fit.attrs and np.mean(fit.x >= first) >= 0.5:
                miss, errors = self.rms_misfit(fit, first)
                if miss < max(tolerance, errors):
                    text = flag.text.replace("not fitted", f"not fitted under {first:.0f} s")
                    advice = "Those periods do not reach the Moho. Check them, or leave them out."
                    flag = Flag(flag.code, text, advice, (*OF_THE_SEDIMENT, "crust_vp"))
            yield flag

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        fits = []
        for curve, noise, values in zip(
            self._curves, self._noise, self.predict(models), strict=True
        ):
            is_ratio = curve.kind in RATIOS
            title = f"{curve.wave.capitalize()} {curve.kind}" + ("" if is_ratio else " velocity")
            labels = {
                "kind": curve.kind if is_ratio else "dispersion",
                "title": title + (f", mode {curve.mode}" if curve.mode else ""),
                "x_label": "Period (s)",
                "y_label": _Y_LABELS.get(curve.kind, "Velocity (km/s)"),
            } | ({} if is_ratio else {"velocity_of": curve.wave})
            fits.append(noise.fit(curve.name, curve.period, curve.value, values, rng, **labels))
        return fits
