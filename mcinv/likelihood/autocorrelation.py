"""The waveforms of P-coda autocorrelations, after Baker's poster."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.filters import butterworth
from mcinv.data.observations import Autocorrelations, Filtering
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray, LayeredModel, truncated
from mcinv.numerics.interpolation import interpolate
from mcinv.reduction.moveout import moveout_factor, stack
from mcinv.reduction.reflections import phase_of
from mcinv.simulation.coda import CodaSynthetics

from .misfit import not_fitted, rms
from .noise import trace_noise
from .nuisance import Nuisance
from .operator import half_spaces
from .term import Fit, Term

WEIGHTS = {"Z": 1.0, "R": 0.25, "ZR": 0.25}  # 4:1:1, such that nothing counts more than once
_LAST_LAG = 21.0
_SHALLOW_LAGS, _SHALLOW_VELOCITIES = 3.0, (3.9, 1.95)  # the first lags move out as under ice
_WIDEST_GROUP = 0.02  # s/km
_SMALLEST_GROUP = 4
# Both chosen: the share of a trace's rms that no model fits, and the least gain of a Moho that is seen.
_TOLERANCE, _MOHO_GAIN = 0.75, 10.0


class _Stack:
    """Traces of one component, moved out to one slowness and stacked."""

    def __init__(
        self,
        traces: Autocorrelations,
        slowness: float,
        lags: FloatArray,
        filtering: Filtering,
        errors: ErrorModel,
    ) -> None:
        phase, early = phase_of(traces.component), np.minimum(traces.time, _SHALLOW_LAGS)
        times = np.outer(
            moveout_factor(phase, traces.slowness, slowness, _SHALLOW_VELOCITIES), early
        )
        times += np.outer(moveout_factor(phase, traces.slowness, slowness), traces.time - early)
        aligned = np.array(
            [interpolate(traces.time, *pair) for pair in zip(traces.amplitude, times, strict=True)]
        )
        mean = stack(replace(traces, back_azimuth=traces.slowness * np.nan), aligned, 0, lags[-1])[
            0
        ]
        if mean.correlation is None:  # white noise through the band-pass
            gain = butterworth(np.fft.rfftfreq(4 * mean.time.size, traces.step), filtering.band)
            lagged = np.fft.irfft(gain**2)[: mean.time.size]
            mean = replace(mean, correlation=lagged / lagged[0])
        if mean.sigma is None and traces.sigma is not None:
            mean = replace(mean, sigma=np.interp(mean.time, traces.time, traces.sigma))
        # Other programs leave the peak at zero lag, which a thin layer's echoes would be made to fit.
        is_muted = np.abs(mean.amplitude).argmax() > 0
        self.lags = lags[
            (lags >= max(mean.time[0], 0 if is_muted else filtering.mute)) & (lags <= mean.time[-1])
        ]
        self.slowness = float(traces.slowness.mean())
        self.span = np.isin(lags, self.lags)
        self.observed = interpolate(mean.time, mean.amplitude, self.lags)
        size = float(np.sqrt(np.mean(self.observed**2)))
        sigmas = errors.correlation_sigma * size, errors.correlation_floor * size
        self.noise = trace_noise(mean, self.lags, *sigmas, errors.white_share)[0]
        self.white = self.noise.whiten(self.observed)
        self.component, self.weight = traces.component, traces.weight or WEIGHTS[traces.component]


class AutocorrelationTerm(Term):
    """Components that were processed alike, in one or two groups of slowness.

    Each stack's gain is free, since noise and long sources shrink every lag but zero.
    """

    sees_moho, data_name = True, "autocorrelations"

    def __init__(self, sets: Sequence[Autocorrelations], errors: ErrorModel) -> None:
        largest = None if errors.marginalise_gains else np.inf
        self._nuisance = Nuisance(errors.correlation_gain, errors.correlation_gain_sd, 0.0, largest)
        filtering = sets[0].filtering or Filtering()
        last = min(_LAST_LAG, 0.9 * (filtering.segment or np.inf), max(t.time[-1] for t in sets))
        lags = np.arange(0, last, 0.4 / filtering.band[1])
        self._synthetics, self._mute = CodaSynthetics(filtering, lags, quick=True), filtering.mute
        slowness = np.concatenate([traces.slowness for traces in sets])
        is_wide = np.ptp(slowness) > _WIDEST_GROUP and len(slowness) >= 2 * _SMALLEST_GROUP * len(
            sets
        )
        edge = np.median(slowness) if is_wide or slowness.min() < 0.03 else np.inf
        self._groups: dict[float, list[_Stack]] = {}
        for side in np.unique(slowness > edge):
            centre = float(slowness[(slowness > edge) == side].mean())
            parts = [traces.subset((traces.slowness > edge) == side) for traces in sets]
            self._groups[centre] = [
                _Stack(part, centre, lags, filtering, errors) for part in parts if len(part)
            ]

    def _scaled(
        self, models: LayeredModel
    ) -> Iterator[tuple[float, _Stack, FloatArray, FloatArray]]:
        """Each slowness and stack with its synthetic at the stack's own size: plain, and as whitened parts."""
        shallow = truncated(models, half_spaces(models))
        if models.ground and models.vs[0].all():
            # Multiples that are scaled up must not stand in for a reflection that is muted. Such ice is unseen.
            first = max(self._mute / 4, *(stacks[0].lags[0] for stacks in self._groups.values()))
            ice, thickness = np.s_[:, : models.ground], shallow.thickness.copy()
            thickness[ice] *= (
                2 * np.sum(thickness[ice] / shallow.vp[ice], axis=1, keepdims=True) > first
            )
            shallow = replace(shallow, thickness=thickness)
        for slowness, stacks in self._groups.items():
            synthetics = self._synthetics(shallow, slowness)
            for item in stacks:
                plain = synthetics[item.component][:, item.span]
                white, parts = item.noise.whiten(plain), np.zeros((1, 2, *plain.T.shape))
                size = np.linalg.norm(item.white) / (np.linalg.norm(white, axis=1) + 1e-150)
                parts[0, 0] = size * white.T
                yield slowness, item, size[:, None] * plain, parts

    def _predictions(
        self, models: LayeredModel, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[float, _Stack, FloatArray]]:
        for slowness, item, plain, parts in self._scaled(models):
            gain = self._nuisance.values(item.noise, item.white, parts, rng)[0]
            yield slowness, item, gain.T * plain

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        each = [
            item.weight * self._nuisance.log_likelihood(item.noise, item.white, parts)[0]
            for _, item, _, parts in self._scaled(models)
        ]
        return np.sum(each, axis=0)

    def residuals(self, models: LayeredModel) -> FloatArray:
        return np.hstack(
            [
                (item.observed - plain) / item.noise.sigma * np.sqrt(item.weight)
                for _, item, plain in self._predictions(models)
            ]
        )

    def least_gain(self, is_held: bool) -> float:
        return _MOHO_GAIN

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        tolerance = _TOLERANCE * rms(fit.observed, fit.sigma)[0]
        return not_fitted(fit.attrs["title"], *self.rms_misfit(fit), tolerance)

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        fits = []
        for slowness, item, plain in self._predictions(models, rng):
            name = (2 * item.component)[:2]
            labels = {
                "kind": "autocorrelation",
                "title": f"{name} at {item.slowness:.3f} s/km"
                + f", moved out to {slowness:.3f}" * (abs(item.slowness - slowness) > 5e-4),
                "x_label": "Lag (s)",
                "y_label": "Correlation",
                "weight": item.weight,
            }
            name = f"autocorrelation_{name.lower()}"
            fits.append(item.noise.fit(name, item.lags, item.observed, plain, rng, **labels))
        return fits
