"""The H-κ energy of the Moho multiples, in the paper's form."""

import numpy as np

from mcinv.data.observations import Traces
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.travel_times import MohoTimes, moho_times
from mcinv.numerics.interpolation import interpolate
from mcinv.reduction.energy import Reader, reference_energy

from .term import Term

PAPER_WEIGHT = 20.0  # the factor a of Wu et al. (2024)


class EventTimes:
    """Moho times ``[event, model]`` at each event's own slowness.

    They are so smooth in slowness squared that four slownesses give them all to under 1 ms.
    """

    def __init__(self, slowness: FloatArray) -> None:
        self._nodes = np.unique(slowness)
        if self._nodes.size > 4:
            self._nodes = np.sqrt(np.linspace(slowness.min() ** 2, slowness.max() ** 2, 4))
        self._to_events = interpolate(self._nodes**2, np.eye(self._nodes.size), slowness**2).T

    def __call__(self, models: LayeredModel) -> MohoTimes:
        return MohoTimes(*(self._to_events @ time.T for time in moho_times(models, self._nodes)))


class PaperEnergy(Term):
    """a·E/E_ref, where E stacks the events at the model's times (Wu et al. 2024, eqs 13-14)."""

    def __init__(self, events: Traces, weight: float = PAPER_WEIGHT) -> None:
        self._read, self._times = Reader(events), EventTimes(events.slowness)
        self._shares = events.shares
        self.reference, self.weight = max(reference_energy(events), 1e-9), weight

    def relative_energy(self, models: LayeredModel) -> FloatArray:
        return self._shares @ self._read.energy(self._times(models)) / self.reference

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self.weight * self.relative_energy(models)
