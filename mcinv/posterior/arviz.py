"""Every call of ArviZ, whose 0.x and 1.x series differ. Never import this in a worker."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from mcinv.data.arrays import Group, to_dataset
from mcinv.forward.model import FloatArray

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
    try:
        import arviz
    except FileNotFoundError:
        # It notes the day of that notice in a file, and another process renamed the file first.
        import arviz

_IS_LEGACY = arviz.__version__.startswith("0.")


def inference_data(groups: Mapping[str, Group]) -> Any:
    """``InferenceData`` with ArviZ 0.x, and the ``DataTree`` that replaces it with 1.x."""
    datasets = {name: to_dataset(group) for name, group in groups.items()}
    if not _IS_LEGACY:
        return xarray.DataTree.from_dict(datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about groups of our own
        return arviz.InferenceData(**datasets)


def loo(pointwise: FloatArray) -> tuple[FloatArray, FloatArray]:
    """PSIS leave-one-out log density and Pareto k of each unit of ``[chain, draw, unit]``."""
    density, shape = pointwise.mean(axis=(0, 1), dtype=float), np.zeros(pointwise.shape[-1])
    # A unit that no model changes needs no weights, and ArviZ 1.3 raises on it.
    if (varies := np.ptp(pointwise, axis=(0, 1)) > 0).any():
        density[varies], shape[varies] = _psis_loo(pointwise[..., varies])
    return density, shape


def _psis_loo(pointwise: FloatArray) -> tuple[FloatArray, FloatArray]:
    sample = ("chain", "draw")
    groups = {
        "posterior": xarray.Dataset({"total": (sample, pointwise.sum(axis=-1))}),
        "log_likelihood": xarray.Dataset({"data": ((*sample, "unit"), pointwise.astype(float))}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # large k are counted and reported by the caller
        data = arviz.InferenceData(**groups) if _IS_LEGACY else xarray.DataTree.from_dict(groups)
        result = arviz.loo(data, pointwise=True)
    return np.asarray(result.loo_i if _IS_LEGACY else result.elpd_i), np.asarray(result.pareto_k)
