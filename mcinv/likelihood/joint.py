"""The posterior density that a prior and the terms of a likelihood make."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcinv.errors import InputError
from mcinv.forward.model import FloatArray
from mcinv.priors import Prior
from mcinv.priors.prior import interface_depths, partitions_of, spans_of, vp_scales

from .term import Term


class LogPosterior:
    """The posterior density over a prior's free parameters, for any sampler.

    Call it on one point, or on a batch ``(n, parameters)``, which is far cheaper a point.
    ``names``, ``low`` and ``high`` describe the parameters, and ``draw`` gives starting points.
    """

    def __init__(self, prior: Prior, terms: Sequence[Term]) -> None:
        self.prior, self.terms = prior, tuple(terms)
        self.names, self.low, self.high = prior.names, prior.low, prior.high
        self.draw, self.log_prior = prior.draw, prior.log_density
        self.scales = vp_scales(prior)
        self.partitions, self.spans = list(partitions_of(prior).values()), partial(spans_of, prior)
        # The depths of interfaces, which trade off with the velocities above them.
        self.tied = interface_depths(prior)

    def slot(self, column: int) -> tuple[float, float, float]:
        """The middle of a parameter's range, its log density there, and its sd."""
        item = self.prior.ranges[self.names[column]]
        low, middle, high = item.quantile(np.array([0.16, 0.5, 0.84]))
        return middle, item.log_density(middle), (high - low) / 2

    def log_likelihood(self, points: FloatArray) -> FloatArray:
        """For points inside the prior."""
        models, total = self.prior.models(points), np.zeros(len(points))
        for term in self.terms:
            total += term.log_likelihood(models)
        return np.fmax(total, -np.inf)  # NaN rules a model out

    def surrogate(self, points: FloatArray) -> "LogPosterior":
        """A cheaper approximation, good near these points."""
        models = self.prior.models(points)
        return LogPosterior(self.prior, [term.surrogate(models) for term in self.terms])

    def __call__(self, points: ArrayLike) -> FloatArray:
        batch = np.atleast_2d(np.asarray(points, dtype=float))
        density = self.log_prior(batch)
        if (inside := np.isfinite(density)).any():
            density[inside] += self.log_likelihood(batch[inside])
        return density if np.ndim(points) == 2 else density[0]

    def validate(self, source: str) -> None:
        """Evaluate a few models. This finds bad input before sampling, and compiles the kernels."""
        try:
            values = self.log_likelihood(self.draw(16))
        except ValueError as error:
            raise InputError(f"{source}: with the prior {self.prior.name}, {error}") from None
        if (
            not np.isfinite(values).any()
            and not np.isfinite(self.log_likelihood(self.draw(200))).any()
        ):
            raise InputError(
                f"{source}: no model of the prior {self.prior.name} predicts all the data; "
                "does each mode exist at the periods given?"
            )
