"""What is reported of a posterior whose number of layers is free."""

from dataclasses import replace

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.forward.quantities import QUANTITIES, reported_quantities
from mcinv.numerics.circular import unwrapped
from mcinv.priors import Prior
from mcinv.priors.prior import partitions_of

_WATCHED_DEPTHS = np.array([5.0, 10, 15, 20, 25, 30, 40, 50, 70, 100, 150])  # km
_BATCH = 512  # models
_FINE = 24  # layers of a zone in a mean model


def quantities_of(prior: Prior, models: LayeredModel) -> dict[str, FloatArray]:
    """The reported quantities, with the number of crustal layers where that is free."""
    found = reported_quantities(models)
    if any(unit.fewest and unit.role == "crust" for unit in prior.units):
        found["crust_layers"] = QUANTITIES["crust_layers"].of(models)
    return found


def quantities_at(prior: Prior, points: FloatArray) -> dict[str, FloatArray]:
    """The same for points, a few at a time, since the layers of all would be a run's largest arrays."""
    batches = np.array_split(points, len(points) // _BATCH + 1)
    found = [quantities_of(prior, prior.models(batch)) for batch in batches]
    return {name: np.concatenate([part[name] for part in found]) for name in found[0]}


def watched(prior: Prior, points: FloatArray) -> FloatArray:
    """All that must converge, as ``[point, quantity]``."""
    columns = [unwrapped(v, QUANTITIES[n].period) for n, v in quantities_at(prior, points).items()]
    if partitions_of(prior):
        columns += [
            points[:, partition.count].round() for partition in partitions_of(prior).values()
        ]
        columns.append(prior.models(points).at("vs", _WATCHED_DEPTHS))
    return np.column_stack(columns)


def in_common_layers(models: LayeredModel) -> LayeredModel:
    """The sediment, the crust and the mantle to 200 km, each cut alike in every model, so that they can be averaged."""
    tops, moho, half = models.depths, models.moho_index, models.transition
    deep = int(np.argmax((tops >= 200 - 1e-6).all(axis=0))) or models.layers - 1
    zones = (models.ground, models.basement), (models.basement, moho - half), (moho + half, deep)
    edges, owners = list(tops.T), list(range(models.layers))
    for first, end in reversed(zones):
        if (models.thickness[:, first:end] == 0).any() and end - first > 1:
            shares = np.arange(_FINE)[:, None] / _FINE
            edges[first:end] = tops[:, first] + shares * (tops[:, end] - tops[:, first])
            owners[first:end] = [first] * _FINE
    new_tops, owner = np.transpose(edges), np.array(owners)
    thickness = np.diff(new_tops, append=new_tops[:, -1:])
    index = np.sum(tops[:, None, 1:] <= (new_tops + thickness / 2)[..., None], axis=-1)
    index = np.where(thickness > 0, index, owner)
    changes: dict = {n: np.take_along_axis(v, index, 1) for n, v in per_model(models).items()}
    changes |= {n: q[owner] for n in ("qp", "qs") if (q := getattr(models, n)) is not None}
    for name in "moho", "basement", "lid":
        if (layer := getattr(models, name)) is not None:
            changes[name] = int(owner.searchsorted(layer))
    changes["thickness"] = thickness
    return replace(models, **changes)


def interface_chances(models: LayeredModel, edges: FloatArray) -> FloatArray:
    """The share of the models that have an interface between each two depths.

    The thin layers that stand for a gradient, in the sediment or about the Moho, make none.
    """
    moho, layer = models.moho_index, np.arange(models.layers)
    is_step = (models.thickness > 0) & (layer > models.basement)
    is_step &= (layer < moho - models.transition) | (layer > moho + models.transition)
    is_step[:, [models.basement, moho]] = True
    bins = np.where(is_step & (models.depths > 0), np.searchsorted(edges, models.depths), 0)
    has = np.zeros((len(bins), edges.size + 1), bool)
    np.put_along_axis(has, bins, True, axis=1)
    return has[:, 1:-1].mean(axis=0)
