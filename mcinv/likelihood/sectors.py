"""R and T in sectors of back-azimuth and slowness, against a crust that may dip and be anisotropic."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import REFERENCE_SLOWNESS
from mcinv.data.pulses import pulse_at
from mcinv.errors import Flag
from mcinv.forward.azimuthal import Arrivals, Axis, painted, traced
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.receiver_functions import Quality
from mcinv.reduction.moveout import moveout_factor, slowness_gain
from mcinv.reduction.station import Stack

from .contrasts import EDGE, Span
from .noise import waveform_noise
from .operator import Operator, Setting
from .term import Fit, Term
from .waveform import KM_PER_SECOND, labels_of, unfitted_waveform

_MARGIN = 4  # samples more at each end, for wavelets that come in from outside


class _Synthetics:
    """Of one stack's sectors, with the moveout and the filter of their events."""

    def __init__(
        self, stack: Stack, errors: ErrorModel, setting: Setting, slowness: FloatArray
    ) -> None:
        self.stack, self._setting, gauss = stack, setting, stack.waveform.gauss
        first, last = (round(stack.sectors[i].time[i] * gauss) for i in (0, -1))
        axis = Axis((first - EDGE) / gauss, 1 / gauss, last - first + 2 * EDGE + 1, _MARGIN)
        self._axis, phase = axis, stack.sectors[0].phase
        self._moveout = np.array(
            [
                moveout_factor(phase, slowness, REFERENCE_SLOWNESS),
                slowness_gain(slowness, REFERENCE_SLOWNESS),
            ]
        )
        self._reference = dict(
            zip(("slowness", "stretch", "gain"), (slowness[0], *self._moveout[:, 0]), strict=True)
        )
        self.spans = [Span(stack, i, axis.times, errors) for i in range(len(stack.sectors))]
        self._pulse = pulse_at(axis.lags, gauss, stack.waveform.pulse)
        self._use("quick")

    def _use(self, quality: Quality) -> Self:
        waveform = replace(self.stack.waveform, **self._reference)
        depth = 0.0 if self.stack.kind == "energy" else KM_PER_SECOND * waveform.time[-1]
        self._flat, self._surface = (
            Operator(
                waveform,
                self._axis.fine[None],
                reach,
                None,
                self._setting._replace(has_moho=has),
                quality,
            )
            for reach, has in ((depth, True), (0.0, False))
        )
        return self

    def __call__(self, models: LayeredModel, found: Arrivals) -> FloatArray:
        flat, surface = self._flat(models)[0, 0], self._surface(models)[0, 0]
        return painted(
            found, flat, surface, self._pulse, self._axis, self.stack.waveform.gauss, self._moveout
        )


class SectorsTerm(Term):
    """The conversions and the multiples of one band, which have the same sectors and so the same rays."""

    sees_moho, data_name = True, "receiver functions"

    def __init__(self, stacks: list[Stack], errors: ErrorModel, setting: Setting) -> None:
        rays = np.column_stack([(stacks[0].waveform.slowness, 0.0), stacks[0].sectors[0].rays])
        (self._slowness, self._back_azimuth), self._errors = rays[:, None], errors
        self._parts = [_Synthetics(stack, errors, setting, self._slowness[0]) for stack in stacks]
        self._shares = stacks[0].sectors[0].shares

    @cached_property
    def _surrogate(self) -> Self:
        cheap = copy(self)
        cheap._parts = [copy(part)._use("surrogate") for part in self._parts]
        return cheap

    def surrogate(self, models: LayeredModel) -> Term:
        return self._surrogate

    def _traces(self, models: LayeredModel) -> Iterator[tuple[_Synthetics, FloatArray]]:
        found = traced(models := models.batch, self._slowness, self._back_azimuth)
        rays = found.table[:, 1:]
        _, radial, transverse = (self._shares @ rays[:, :, 0]).T
        # The horizontals are turned as the data's were.
        rays[..., 2] -= (transverse / (radial + 1e-9))[:, None, None] * rays[..., 1]
        return ((part, part(models, found)) for part in self._parts)

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        each = [
            part.stack.weight * span.solved(traces)[:, 0]
            for part, traces in self._traces(models)
            for span in part.spans
        ]
        return np.sum(each, axis=0)

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        return unfitted_waveform(fit)

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        """Of the stacks. The report draws the sectors from the stored models."""
        fits, level = [], self._traces(replace(models[:: len(models.vs) // 20 + 1], tilt=None))
        for (part, traces), (_, flat) in zip(self._traces(models), level, strict=True):
            predicted, sigmas, found = zip(
                *(span.stacks(traces) for span in part.spans), strict=True
            )
            times, seen = (
                np.concatenate([getattr(s, key) for s in part.spans])
                for key in ("times", "observed")
            )
            sigma, mean = np.median(np.hstack(sigmas), axis=0), np.hstack(predicted)
            stated = replace(
                part.stack.waveform, sigma=np.interp(part.stack.waveform.time, times, sigma)
            )
            noise = waveform_noise(stated, times, replace(self._errors, model_error=0), None)
            name, labels = labels_of(
                part.stack, found[-1][:, 1], seen / sigma, mean.mean(axis=0) / sigma
            )
            untilted = [span.solved(flat) for span in part.spans]
            for key, each in ("harmonics_rms", untilted), ("unexplained_rms", found):
                variances = [np.median(values[:, 3]) for values in each]
                labels[key] = float(
                    np.average(variances, weights=[s.times.size for s in part.spans]) ** 0.5
                )
            fit = noise.fit(name, times, seen, mean, rng, **labels)
            fits.append(replace(fit, pointwise=np.column_stack([each[:, 0] for each in found])))
        return fits
