"""The H-κ energy of the Moho multiples, in the paper's form and as a matched filter."""

import numpy as np

from mcinv.data.observations import Traces, Waveform
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.travel_times import MohoTimes, moho_times
from mcinv.numerics.interpolation import interpolate
from mcinv.stacking.core import Reader, reference_energy

from .term import Term
from .waveform import WaveformFit

PAPER_WEIGHT = 20.0  # the factor a of Wu et al. (2024)
MATCHED_WEIGHT = 1.0  # docs/validation.md shows the calibration behind it
_LARGEST_AMPLITUDE = 1.2  # of the observed multiples, relative to the synthetic ones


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
        self.reference, self.weight = max(reference_energy(events), 1e-9), weight

    def relative_energy(self, models: LayeredModel) -> FloatArray:
        return self._read.energy(self._times(models)).mean(axis=0) / self.reference

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self.weight * self.relative_energy(models)


class MatchedEnergy(WaveformFit):
    """The stack along the multiples, matched against the model's own synthetic multiples.

    The paper's energy matches the stack against three spikes, so whatever shifts a pulse's peak,
    such as a sediment reverberation, shifts the Moho. The synthetic has the same shifts. Real
    multiples are weakened by Moho relief and scattering, so their amplitude is left free: what
    counts is the energy E = d·s/|s| of the whitened stack d along the synthetic s. It lowers the
    misfit by E², and the noise scale then sets how much that is worth.
    """

    name, title, kind = "hk_energy", "Moho multiples", "energy"

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float) -> None:
        super().__init__(waveform, start, end, weight)
        self._depth = 0.0  # conversions in the mantle move out the other way, and do not stack

    def _amplitude(self, white: FloatArray) -> FloatArray:
        amplitude = self._white @ white / (np.einsum("ij,ij->j", white, white) + 1e-30)
        return amplitude.clip(0, _LARGEST_AMPLITUDE)
