"""Outside estimates of reported quantities, and picked reflection times."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcinv.data.observations import Constraint
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import QUANTITIES
from mcinv.numerics.circular import unwrapped

from .misfit import BEYOND_CHANCE
from .term import Fit, Term


class Constraints(Term):
    """Independent Gaussians. Their errors are taken as stated."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self._quantities = [constraint.quantity for constraint in constraints]
        self._mean, self._sd = np.array([(c.mean, c.sd) for c in constraints], dtype=float).T

    def predict(self, models: LayeredModel) -> FloatArray:
        """An azimuth is given on the turn that is nearest to its constraint."""
        pairs = zip(map(QUANTITIES.__getitem__, self._quantities), self._mean, strict=True)
        return np.column_stack([unwrapped(q.of(models), q.period, mean) for q, mean in pairs])

    def _pointwise(self, predicted: FloatArray) -> FloatArray:
        return -0.5 * ((predicted - self._mean) / self._sd) ** 2 - np.log(
            self._sd * np.sqrt(2 * np.pi)
        )

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self._pointwise(self.predict(models)).sum(axis=1)

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        rows = self._quantities, fit.predicted.mean(axis=0), fit.observed, fit.sigma
        for name, mean, wanted, sd in zip(*rows, strict=True):
            if abs(mean - wanted) > BEYOND_CHANCE * sd:
                text = f"The constraint {name} = {wanted:g} ± {sd:g} is not fitted: the result is {mean:.3g}."
                yield Flag("not_fitted", text, "Check it against the other data and the prior.")

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        predicted, index = self.predict(models), np.arange(self._mean.size, dtype=float)
        labels = {
            "kind": "constraint",
            "title": "Constraints",
            "quantities": " ".join(self._quantities),
        }
        pointwise = self._pointwise(predicted)
        return [Fit("constraints", index, self._mean, self._sd, predicted, None, pointwise, labels)]
