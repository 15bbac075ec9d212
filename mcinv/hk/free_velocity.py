"""Stacks that find Vp too, by adding the Moho reflections of autocorrelations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.data.observations import Autocorrelations, EventReceiverFunctions, Traces
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate
from mcinv.numerics.labels import by_size
from mcinv.reduction.coherence import PWS_POWER, SLOWNESS_BINS, bin_members, mean_trace, phasors
from mcinv.reduction.energy import event_variables, layer_times, signed
from mcinv.reduction.reflections import SIGNIFICANT, at_vertical, phase_of, reflections

from .classic import DEPTH_LIMIT, TRY_INVERT, sediment_rings, too_few
from .search import (
    Estimate,
    Nodes,
    Summand,
    bootstrap,
    mesh,
    on_edge,
    spread,
    stacked,
    standard_error,
)

DELPH_WEIGHTS = 0.4, 0.2, 0.4  # of Ps, PpPs and PmP
_RATIO_RANGE = 1.5, 2.1  # the crusts of an H-Vp-Vs grid that are rock
_CLOUD = 150_000  # nodes scattered through the best cells
_FEWEST_CELLS = 2000
_MOST_FAMILIES = 4
_VP_LIMIT = 0.3  # km/s; an sd beyond this is little less than the grid's

AnyTraces = TypeVar("AnyTraces", bound=Traces)


def _dense(traces: AnyTraces, factor: int) -> AnyTraces:
    """Vp hangs on hundredths of a second, so a peak must not snap to the nearest sample."""
    time = np.linspace(traces.time[0], traces.time[-1], factor * (traces.time.size - 1) + 1)
    return replace(
        traces,
        time=time,
        amplitude=np.array([interpolate(traces.time, row, time, 4) for row in traces.amplitude]),
    )


def _unmuted(traces: Autocorrelations) -> Autocorrelations:
    return replace(traces, amplitude=np.where(traces.time > traces.mute, traces.amplitude, 0))


def _binned(traces: Traces) -> Traces:
    """One linear stack for each slowness bin, so that each bin counts alike."""
    groups = bin_members(traces.slowness, *SLOWNESS_BINS)
    amplitude = np.array([mean_trace(traces.amplitude[members]) for members in groups])
    slowness = np.array([traces.slowness[members].mean() for members in groups])
    return _dense(Traces(traces.time, amplitude, slowness, slowness * np.nan), 10)


def _joined(parts: Sequence[tuple[Sequence[Summand], float]], nodes: Nodes) -> FloatArray:
    """Scale each data set so that its maximum is its weight, and their sum's is 1."""
    total = np.zeros(nodes.vp.size)
    for summands, weight in parts:
        if summands:
            values = np.sum([stacked(summand, nodes) for summand in summands], axis=0)
            factor = weight / max(values.max(), 1e-12)
            total += factor * values
            for summand in summands:
                summand.scale = factor
    for summand in (summand for summands, _ in parts for summand in summands):
        summand.scale /= max(total.max(), 1e-12)
    return total / max(total.max(), 1e-12)


def _cloud(
    values: FloatArray,
    least: float,
    columns: Sequence[FloatArray],
    axes: Sequence[FloatArray],
    rng: np.random.Generator,
) -> list[FloatArray]:
    """Random points in the cells above ``least``. The peak is a ridge far thinner than a cell."""
    count = int(np.clip(np.sum(values >= least), min(_FEWEST_CELLS, values.size), _CLOUD))
    cells = np.resize(np.argpartition(-values, count - 1)[:count], _CLOUD)
    return [
        np.clip(c[cells] + (a[1] - a[0]) * rng.uniform(-0.5, 0.5, _CLOUD), a[0], a[-1])
        for c, a in zip(columns, axes, strict=True)
    ]


def _quantities(nodes: Nodes) -> dict[str, FloatArray]:
    return {"moho_depth": nodes.thickness, "crust_vpvs": nodes.vp / nodes.vs, "crust_vp": nodes.vp}


def _estimate(
    best: Nodes,
    samples: Nodes,
    axes: dict[str, FloatArray],
    values: FloatArray,
    events: EventReceiverFunctions,
    correlations: Sequence[Autocorrelations],
) -> Estimate:
    """``values`` is the stack at each node of ``mesh(*axes.values())``."""
    stack = values.reshape([a.size for a in axes.values()])
    top, drawn = _quantities(best), _quantities(samples)
    parameters = {name: spread(top[name][0], column) for name, column in drawn.items()}
    peak = np.unravel_index(np.nanargmax(stack), stack.shape)
    flags = [*on_edge(peak, axes), *too_few(events), *sediment_rings(events)]
    vertical = [traces for traces in correlations if traces.component == "Z"]
    pmp = float(2 * best.thickness[0] / best.vp[0])
    heights = [reflections(t, at_vertical(t)).strongest(pmp - 0.2, pmp + 0.2)[1] for t in vertical]
    if not vertical:
        text = "With no vertical autocorrelation, only the slight moveout of the multiples bears on Vp."
        flags.append(Flag("no_reflection", text, "mcinv autocorr makes one."))
    elif max(heights) < SIGNIFICANT:  # the stack was free to choose the lag
        text = f"The solution's PmP, at {pmp:.2f} s, is only {max(heights):.1f} times the noise."
        flags.append(Flag("no_reflection", text, TRY_INVERT))
    sds = parameters["moho_depth"]["sd"], parameters["crust_vp"]["sd"]
    if sds[0] > DEPTH_LIMIT or sds[1] > _VP_LIMIT:
        text = f"The solutions scatter by {sds[0]:.1f} km in depth and {sds[1]:.2f} km/s in Vp."
        flags.append(Flag("scattered", text, TRY_INVERT))
    times = layer_times(events.slowness, *best)
    grid: Group = {name: Variable((name,), values) for name, values in axes.items()}
    grid["stack"] = Variable(tuple(axes), stack.astype(np.float32))
    grid |= {f"sample_{name}": Variable(("sample",), values) for name, values in drawn.items()}
    grid |= event_variables(events, times)
    return Estimate(
        parameters,
        grid,
        flags,
        extras={"pmp_time": pmp, "sms_time": float(2 * best.thickness[0] / best.vs[0])},
    )


def _families(samples: Nodes, seed: int) -> np.ndarray:
    """Labels by a Gaussian mixture, 0 for the largest, with as many parts as are well apart.

    The parts are fitted to the P and S times, in which the ridge of each solution is one spot.
    """
    from sklearn.mixture import GaussianMixture

    times = np.column_stack([samples.thickness / samples.vp, samples.thickness / samples.vs])
    labels = np.zeros(len(times), dtype=int)
    for count in range(2, min(_MOST_FAMILIES, len(times) // 20) + 1):
        mixture = GaussianMixture(count, reg_covar=0.02**2, random_state=seed).fit(times)
        means, spreads = np.array(mixture.means_), np.array(mixture.covariances_)
        gaps = [
            (means[i] - means[j]) @ np.linalg.solve(spreads[i] + spreads[j], means[i] - means[j])
            for i in range(count)
            for j in range(i)
        ]
        if min(gaps) > 3**2 and np.min(mixture.weights_) > 0.02:
            labels = mixture.predict(times)
    return by_size(labels)


def _add_families(estimate: Estimate, samples: Nodes, rng: np.random.Generator) -> None:
    labels, drawn = _families(samples, int(rng.integers(2**31))), _quantities(samples)
    estimate.grid["sample_family"] = Variable(("sample",), labels)
    families: list[dict[str, Any]] = [
        {
            "probability": float(np.mean(labels == n)),
            "parameters": {
                name: spread(v[labels == n].mean(), v[labels == n]) for name, v in drawn.items()
            },
        }
        for n in range(labels.max() + 1)
    ]
    estimate.extras["families"] = families
    if families[0]["probability"] < 0.9:
        depths = ", ".join(
            f"{f['parameters']['moho_depth']['mean']:.1f} km ({f['probability']:.0%})"
            for f in families
        )
        text = f"The solutions fall into several modes: {depths}."
        estimate.flags.append(Flag("rival_mohos", text, "Quote each."))


def delph(
    events: EventReceiverFunctions,
    correlations: Sequence[Autocorrelations],
    axes: dict[str, FloatArray],
    weights: Sequence[float],
    rng: np.random.Generator,
) -> Estimate:
    """The H-κ-Vp stack of Delph et al. (2019). ``axes`` are moho_depth, vpvs and vp."""

    def nodes_of(depth: FloatArray, ratio: FloatArray, vp: FloatArray) -> Nodes:
        return Nodes(depth, vp, vp / ratio)

    columns = mesh(*axes.values())
    nodes, vertical = nodes_of(*columns), [_unmuted(t) for t in correlations if t.component == "Z"]
    rf = Summand(_binned(events), {"ps": weights[0], "ppps": weights[1]})
    summands = [rf, *(Summand(_binned(traces), {"pmp": -1}) for traces in vertical)]
    values = _joined([(summands[:1], weights[0] + weights[1]), (summands[1:], weights[2])], nodes)
    cloud = nodes_of(*_cloud(values, np.inf, columns, list(axes.values()), rng))
    fine = np.sum([stacked(summand, cloud) for summand in summands], axis=0)
    best = cloud.at([fine.argmax()])
    # The standard error is that of the single events (Eaton et al. 2006).
    singles = [Summand(t, s.weights) for t, s in zip([events, *vertical], summands, strict=True)]
    for single, summand in zip(singles, summands, strict=True):
        single.scale = summand.scale
    error = max(float(standard_error(singles, best)[0]), 1e-3)
    good = np.flatnonzero(values >= fine.max() - error)
    pool, good = (
        (nodes, good)
        if good.size > _FEWEST_CELLS // 2
        else (cloud, np.flatnonzero(fine >= fine.max() - error))
    )
    samples = pool.at(rng.permutation(good)[:5000])
    estimate = _estimate(best, samples, axes, values, events, correlations)
    for name, drawn in _quantities(samples).items():
        estimate.parameters[name] |= dict(
            zip(("q16", "q84"), np.quantile(drawn, [0.159, 0.841]).tolist(), strict=True)
        )
    estimate.extras["standard_error"] = error
    _add_families(estimate, samples, rng)
    return estimate


def _coherent(traces: Autocorrelations) -> Autocorrelations:
    """Daily traces whose mean is their phase-weighted stack. Resamples keep these weights."""
    if traces.kind != "noise":
        return traces
    coherence = np.abs(phasors(traces.amplitude).mean(axis=0)) ** PWS_POWER
    return replace(traces, amplitude=traces.amplitude * coherence)


def mroczek(
    events: EventReceiverFunctions,
    correlations: Sequence[Autocorrelations],
    axes: dict[str, FloatArray],
    weights: Sequence[float],
    resamples: int,
    rng: np.random.Generator,
) -> Estimate:
    """The H-Vp-Vs stack of Mroczek & Tilmann (2021). ``axes`` are moho_depth, vp and vs."""
    everything = Nodes(*mesh(*axes.values()))
    ratio = everything.vp / everything.vs
    is_rock = (ratio >= _RATIO_RANGE[0]) & (ratio <= _RATIO_RANGE[1])
    nodes, rf = everything.at(is_rock), Summand(_dense(events, 4), signed(weights))
    # The vertical has half of the autocorrelations' weight, and the horizontals share the rest.
    phases = [phase_of(traces.component) for traces in correlations]
    summands = [
        rf,
        *(
            Summand(
                _dense(_unmuted(_coherent(t)), 10 if len(t) < 100 else 3),
                {p: -0.5 / phases.count(p)},
            )
            for t, p in zip(correlations, phases, strict=True)
        ),
    ]
    values = _joined([(summands[:1], 1), (summands[1:], 1)], nodes)
    error = float(standard_error(summands, nodes.at([values.argmax()]))[0])
    cloud = Nodes(*_cloud(values, 1 - 5 * error, nodes, list(axes.values()), rng))
    best = cloud.at([np.sum([stacked(summand, cloud) for summand in summands], axis=0).argmax()])
    samples = cloud.at(bootstrap(summands, cloud, resamples, rng))
    stack = np.full(is_rock.size, np.nan)
    stack[is_rock] = values
    estimate = _estimate(best, samples, axes, stack, events, correlations)
    estimate.extras["crust_vs"] = spread(best.vs[0], samples.vs)
    if any(len(traces) == 1 for traces in correlations):
        estimate.notes.append(
            "a single stacked autocorrelation cannot be resampled, so its noise is not in the errors"
        )
    _add_families(estimate, samples, rng)
    return estimate
