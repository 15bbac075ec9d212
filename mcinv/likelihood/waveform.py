"""A stack of receiver functions: its conversions, or the H-κ energy of its multiples.

The paper's energy matches the stack against three spikes, so whatever shifts a pulse's peak, such
as a sediment reverberation, shifts the Moho. The model's own synthetic has the same shifts. With a
free gain, the misfit falls by E², where E = d·s/|s| is the energy of the whitened stack d along the
synthetic s. So the multiples are a waveform like any other, with a gain of their own.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import Waveform
from mcinv.data.rotation import turning, usual_incidence
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.numerics.interpolation import interpolate
from mcinv.reduction.station import Stack

from .misfit import not_fitted, rms
from .noise import waveform_noise
from .nuisance import Nuisance
from .operator import Operator, Setting
from .term import Fit, Term

KM_PER_SECOND = 9.5  # Ps comes at least 1 s later for each so many km of depth
_LINEAR = 0.25  # over a: the shift in s that a derivative can stand for
_LARGEST_GAIN = 1.2  # of the multiples, where it is maximised
# Chosen: the share of a trace's rms that no model fits, which is large where there is no direct pulse.
_TOLERANCES = {"waveform": 0.35, "s_waveform": 0.75}
_IMPOSSIBLE_MISS = 0.12  # R/Z, rms; about twice the whole coda of an ordinary crust
_AXES = {"P": ("Time after direct P (s)", "R/Z"), "S": ("Time before direct S (s)", "Sp amplitude")}
# For each kind: its name, its title, and about the delay in s of the phases that matter.
_KINDS = {
    "waveform": ("rf_waveform", "Receiver function", 5.0),
    "s_waveform": ("s_waveform", "S receiver function", 5.0),
    "energy": ("hk_energy", "Moho multiples", 18.0),
    "cover": ("cover_waveform", "Sediment, at high frequency", 1.0),
}


def _stretches(sd: float, linear: float) -> tuple[FloatArray, FloatArray, float]:
    """A stretch as a sum of Gaussians that are ``linear`` wide: their centres, log weights and sd."""
    rest = np.sqrt(max(sd**2 - linear**2, 0))
    reach = int(2.5 * rest / (2 * linear) + 0.5)
    centres = 2 * linear * np.arange(-reach, reach + 1)
    weights = -0.5 * (centres / (rest or 1)) ** 2
    return centres, weights - np.logaddexp.reduce(weights), linear if reach else sd


def nuisance_of(stack: Waveform, kind: str, stretch: float, errors: ErrorModel) -> Nuisance:
    if stack.scale == "free":
        return Nuisance(
            errors.multiples_gain if kind == "energy" else 1.0, errors.free_gain_sd, stretch
        )
    if kind == "energy":
        largest = None if errors.marginalise_gains else _LARGEST_GAIN
        return Nuisance(errors.multiples_gain, errors.multiples_gain_sd, stretch, largest)
    if kind == "cover":
        return Nuisance(1.0, errors.cover_gain_sd, stretch)
    is_indirect = stack.phase == "S" or stack.angle_error or stack.pulse
    return Nuisance(1.0, errors.indirect_gain_sd if is_indirect else errors.gain_sd, stretch)


def labels_of(
    data: Stack, gain: FloatArray, seen: FloatArray, made: FloatArray
) -> tuple[str, dict[str, Any]]:
    """The name and the attributes of a fit. The data ``seen`` and their mean prediction are over their errors."""
    stack, (name, title, _) = data.waveform, _KINDS[data.kind]
    labels: dict[str, Any] = {
        "kind": data.kind,
        "title": f"{title}, a = {stack.gauss:.3g}",
        "x_label": _AXES[stack.phase][0],
        "y_label": _AXES[stack.phase][1],
        "weight": data.weight,
        "gauss": stack.gauss,
        "slowness": stack.slowness,
        "gain": float(gain.mean()),
        "gain_sd": float(gain.std()),
    }
    if data.kind == "energy":
        labels["multiples_correlation"] = float(
            seen @ made / np.sqrt((seen @ seen) * (made @ made) + 1e-300)
        )
    return name, labels


def unfitted_waveform(fit: Fit) -> Iterator[Flag]:
    """The multiples and the high band may be anything, since their gains are free."""
    miss, errors = rms(fit.observed - fit.predicted.mean(axis=0), fit.sigma)
    tolerance = rms(fit.observed, fit.sigma)[0] * _TOLERANCES.get(fit.attrs["kind"], np.inf)
    for flag in not_fitted(fit.attrs["title"], miss, errors, tolerance):
        if miss > _IMPOSSIBLE_MISS:
            flag = Flag(
                "impossible_amplitudes",
                f"The amplitudes are impossible: no layered earth comes within "
                f"{miss:.2f} rms of the receiver function.",
                "Check its scale, its components and its deconvolution.",
            )
        yield flag


class WaveformTerm(Term):
    """A stack, over its span in s after direct P or before direct S.
    It is read every 1/a seconds, which is as often as a Gaussian of width a leaves anything new
    to read. So the sampling rate of the file does not matter. An unknown angle of incidence is
    marginalised, as noise that has the shape of a turn.
    """

    sees_moho, data_name = True, "receiver functions"

    def __init__(self, data: Stack, errors: ErrorModel, setting: Setting | None = None) -> None:
        self._data, (stack, span, weight, kind, _) = data, data
        self.kind, self.sees_through_sediment = kind, stack.phase == "S"
        self._stack, self._weight, step = stack, weight, 1 / stack.gauss
        first, last = max(span[0], stack.time[0]), min(span[1], stack.time[-1])
        # A hair before the end is left out, so that traces cut at 9.975 s and 10 s agree.
        self._times = np.arange(np.ceil(first / step - 1e-3), last / step - 0.01) * step
        self._observed, self._turn = interpolate(stack.time, stack.amplitude, self._times), None
        if stack.angle_error and first < step:
            self._turn = stack.angle_error * turning(
                self._times, self._observed, stack.gauss, stack.pulse
            )
        self._noise = waveform_noise(stack, self._times, errors, self._turn)
        self._white = self._noise.whiten(self._observed)
        sd = errors.stack_stretch if stack.timing is None else stack.timing
        centres, self._log_weights, sd = _stretches(sd, _LINEAR * step / _KINDS[self.kind][2])
        self._nuisance = nuisance_of(stack, self.kind, sd, errors)
        # Conversions in the mantle move out the other way from multiples, and do not stack with them.
        depth = 0.0 if kind == "energy" else KM_PER_SECOND * last
        setting = (setting or Setting())._replace(has_moho=kind != "cover")
        self._operator_of = partial(
            Operator, stack, np.outer(1 + centres, self._times), depth, self._noise, setting
        )
        self._operator = self._operator_of("quick")

    @cached_property
    def _surrogate(self) -> Self:
        cheap = copy(self)
        cheap._operator = self._operator_of("surrogate")
        return cheap

    def surrogate(self, models: LayeredModel) -> Term:
        return self._surrogate

    def _by_stretch(self, parts: FloatArray) -> FloatArray:
        return (
            self._nuisance.log_likelihood(self._noise, self._white, parts)
            + self._log_weights[:, None]
        )

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self._weight * np.logaddexp.reduce(self._by_stretch(self._operator(models)))

    def _predict(
        self, models: LayeredModel, rng: np.random.Generator | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """``[model, time]``, each model's gain, and its turn in degrees. With ``rng`` they are drawn."""
        parts = self._operator(models, whitened=False)
        white = np.ascontiguousarray(self._noise.whiten(parts.swapaxes(2, 3)).swapaxes(2, 3))
        odds = self._by_stretch(white)
        chosen = (odds + (rng.gumbel(size=odds.shape) if rng else 0)).argmax(axis=0)
        each = np.arange(chosen.size)
        gain, beta = (
            v[chosen, each] for v in self._nuisance.values(self._noise, self._white, white, rng)
        )
        predicted = (
            gain[:, None] * parts[chosen, 0, :, each] + beta[:, None] * parts[chosen, 1, :, each]
        )
        if self._turn is None:
            return predicted, gain, np.zeros(0)
        turn = self._noise.whiten(self._turn) / self._noise.floor**2
        shares = self._noise.whiten(self._observed - predicted) @ turn
        return predicted + np.outer(shares, self._turn), gain, shares * self._stack.angle_error

    def residuals(self, models: LayeredModel) -> FloatArray:
        return (self._observed - self._predict(models)[0]) / self._noise.sigma

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        return unfitted_waveform(fit)

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        stack, sigma, (predicted, gain, angles) = (
            self._stack,
            self._noise.sigma,
            self._predict(models, rng),
        )
        name, labels = labels_of(
            self._data, gain, self._observed / sigma, predicted.mean(axis=0) / sigma
        )
        if angles.size:
            angles += usual_incidence(stack.phase, stack.slowness)
            labels["incidence"] = float(angles.mean())
            labels["note"] = (
                f"{stack.phase} receiver functions: inferred an angle of incidence of {angles.mean():.1f} ± "
                f"{angles.std():.1f}° at {stack.slowness:.3f} s/km"
            )
        return [self._noise.fit(name, self._times, self._observed, predicted, rng, **labels)]
