"""The grid search that every H-κ method shares: a sum of data sets over a list of crusts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.arrays import Group
from mcinv.data.observations import Traces
from mcinv.errors import Flag, InputError
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes
from mcinv.reduction.coherence import coherence, phasors
from mcinv.reduction.energy import Reader, layer_times

MAX_NODES = 20_000_000
_BLOCK = 150_000  # values at a time, which stay in the processor's cache


class Nodes(NamedTuple):
    """Crusts of one layer: thickness in km, Vp and Vs in km/s."""

    thickness: FloatArray
    vp: FloatArray
    vs: FloatArray

    def at(self, index: Any) -> "Nodes":
        return Nodes(*(values[index] for values in self))


@dataclass
class Estimate:
    """What a method found. ``flags`` say why it is not to be trusted as it stands.

    ``grid`` is stored as stack.nc, and ``extras`` go into summary.json.
    """

    parameters: dict[str, dict[str, float]]
    grid: Group
    flags: list[Flag] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)


def axis(limits: Sequence[float], step: float) -> FloatArray:
    return np.linspace(limits[0], limits[1], max(round((limits[1] - limits[0]) / step), 2) + 1)


def mesh(*axes: FloatArray) -> list[FloatArray]:
    """Every combination, flat, with the last axis fastest."""
    if (count := np.prod([float(values.size) for values in axes])) > MAX_NODES:
        raise InputError(
            f"a grid of {count:,.0f} nodes is over the limit of {MAX_NODES:,}; narrow it"
        )
    return [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]


class Summand:
    """The mean over some traces of a weighted sum of phases, times ``scale``.

    ``weights`` maps the phases to signed weights. ``overburden`` holds each trace's times through
    layers above the searched one.
    """

    def __init__(
        self,
        traces: Traces,
        weights: Mapping[str, float],
        phase_weighted: bool = False,
        overburden: MohoTimes | None = None,
    ) -> None:
        self.traces, self.weights, self.scale, self._overburden = traces, weights, 1.0, overburden
        self._read = Reader(traces)
        self._phase = Reader(traces, phasors(traces.amplitude)) if phase_weighted else None

    def times(self, nodes: Nodes) -> MohoTimes:
        times = layer_times(self.traces.slowness, *nodes)
        if self._overburden is None:
            return times
        return MohoTimes(
            *(own + above[:, None] for own, above in zip(times, self._overburden, strict=True))
        )

    def each(self, nodes: Nodes) -> FloatArray:
        """``[trace, node]``."""
        return self._read.weighted(self.times(nodes), self.weights) * self.scale

    def totals(self, shares: FloatArray, nodes: Nodes) -> FloatArray:
        """``[resample, node]``, where ``shares[resample, trace]`` sum to one."""
        total = shares @ self.each(nodes).astype(shares.dtype, copy=False)
        if self._phase:
            signs = {phase: np.sign(w) / len(self.weights) for phase, w in self.weights.items()}
            total *= coherence(shares, self._phase.weighted(self.times(nodes), signs))
        return total


def _blocks(count: int, rows: int) -> Iterator[slice]:
    size = max(_BLOCK // rows, 256)
    return (slice(start, start + size) for start in range(0, count, size))


def stacked(summand: Summand, nodes: Nodes) -> FloatArray:
    shares = np.full((1, len(summand.traces)), 1 / len(summand.traces))
    return np.concatenate(
        [summand.totals(shares, nodes.at(b))[0] for b in _blocks(nodes.vp.size, shares.size)]
    )


def standard_error(summands: Sequence[Summand], nodes: Nodes) -> FloatArray:
    """Of the linear stack at a few nodes, from the scatter of the traces."""
    many = [summand.each(nodes) for summand in summands if len(summand.traces) > 1]
    return np.sqrt(sum((v.var(axis=0, ddof=1) / len(v) for v in many), np.zeros(nodes.vp.size)))


def bootstrap(
    summands: Sequence[Summand], nodes: Nodes, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The best node of each of ``count`` stacks of traces drawn with replacement."""
    sizes = [len(summand.traces) for summand in summands]
    shares = [(rng.multinomial(n, np.full(n, 1 / n), count) / n).astype(np.float32) for n in sizes]
    best, top, rows = np.zeros(count, dtype=int), np.full(count, -np.inf), np.arange(count)
    for block in _blocks(nodes.vp.size, max(sum(sizes), count // 4)):
        total = summands[0].totals(shares[0], nodes.at(block))
        for summand, share in zip(summands[1:], shares[1:], strict=True):
            total += summand.totals(share, nodes.at(block))
        winner = total.argmax(axis=1)
        is_better = total[rows, winner] > top
        best = np.where(is_better, block.start + winner, best)
        top = np.maximum(total[rows, winner], top)
    return best


def spread(best: float, samples: FloatArray, step: float = 0.0) -> dict[str, float]:
    """An entry of summary.json. Its ``mean`` is the preferred solution, not that of the samples."""
    quantiles = np.quantile(samples, [0.05, 0.5, 0.95]).tolist()
    sd = float(np.hypot(np.std(samples), step / np.sqrt(12)))
    return {"mean": float(best), "sd": sd} | dict(
        zip(("q05", "q50", "q95"), quantiles, strict=True)
    )


def on_edge(index: Sequence[Any], axes: Mapping[str, FloatArray]) -> list[Flag]:
    """A flag for each axis on whose end the peak lies."""
    return [
        Flag(
            "on_edge",
            f"The peak lies on the edge of the grid, at {name} = {values[i]:.4g}.",
            "The best fit may be beyond it, so widen the grid.",
        )
        for i, (name, values) in zip(index, axes.items(), strict=True)
        if i in (0, values.size - 1)
    ]
