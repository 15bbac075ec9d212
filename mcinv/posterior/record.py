"""An inversion's result as posterior.nc stores it: ArviZ's groups of arrays, and a summary."""

import json
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcinv.data.arrays import Group
from mcinv.errors import InputError
from mcinv.formats.results.netcdf import read_groups, write_groups
from mcinv.formats.results.stored import FORMAT_VERSION, Summary, require_known
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.likelihood.term import Fit
from mcinv.priors import Prior
from mcinv.priors.catalogue import stored_prior

from .statistics import mean_model


@dataclass(frozen=True, eq=False)
class Arrays:
    """The groups of the file. One that is empty is not stored."""

    posterior: Group
    prior: Group
    sample_stats: Group
    observed_data: Group = field(default_factory=Group)
    constant_data: Group = field(default_factory=Group)
    posterior_predictive: Group = field(default_factory=Group)
    log_likelihood: Group = field(default_factory=Group)
    events: Group = field(default_factory=Group)
    directions: Group = field(default_factory=Group)

    def by_name(self) -> dict[str, Group]:
        return {name: group for name, group in vars(self).items() if set(group) - {"chain", "draw"}}


@lru_cache(4)  # the stations of a survey mostly have the same one
def _prior_from(text: str) -> Prior:
    tables = json.loads(text)
    return stored_prior(tables, tables["name"])


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """``prior_tables`` are those of the prior's file, with nothing left to inherit."""

    arrays: Arrays
    summary: Summary
    prior_tables: dict[str, Any]

    @cached_property
    def prior(self) -> Prior:
        return _prior_from(json.dumps(self.prior_tables))

    def __getitem__(self, name: str) -> FloatArray:
        if name in self.arrays.posterior:
            return self.arrays.posterior[name].values
        if name not in self.prior.names:
            known = ", ".join([*self.summary.parameters, *self.prior.names])
            raise KeyError(f"{name!r} is not one of {known}")
        return self["parameters"][..., self.prior.names.index(name)]

    def models(self, count: int | None = None) -> LayeredModel:
        points = self["parameters"].reshape(-1, len(self.prior.names))
        chosen = np.linspace(0, len(points) - 1, count or len(points)).astype(int)
        return self.prior.models(points[chosen])

    def mean_model(self) -> LayeredModel:
        return mean_model(self.prior, self["parameters"][self.family == 0])

    @property
    def family(self) -> np.ndarray:
        return self.arrays.sample_stats["family"].values

    def fits(self) -> list[Fit]:
        fits, observed, predicted = [], self.arrays.observed_data, self.arrays.posterior_predictive
        for name in self.summary.fits or ():
            x, data = observed[f"{name}_x"].values, observed[name]
            sigma = self.arrays.constant_data[f"{name}_sigma"].values
            # Earlier releases stored no replicates, and the clean predictions under the plain name.
            clean = predicted.get(f"{name}_clean")
            values = (clean or predicted[name]).values.reshape(-1, x.size)
            noise = predicted[name].values.reshape(values.shape) - values if clean else None
            scale = s.values.ravel() if (s := predicted.get(f"{name}_noise_scale")) else None
            fits.append(Fit(name, x, data.values, sigma, values, scale, None, data.attrs, noise))
        return fits

    def write(self, path: Path) -> None:
        attrs = {
            "format_version": FORMAT_VERSION,
            "inference_library": "mcinv",
            "station": self.summary.station,
            "seed": self.summary.settings["seed"],
            "settings": json.dumps(self.summary.settings),
            "versions": json.dumps(self.summary.versions),
            "prior": json.dumps(self.prior_tables),
            "summary": json.dumps(self.summary.content()),
        }
        write_groups(path, self.arrays.by_name(), attrs)

    @classmethod
    def read(cls, path: Path, draws_only: bool = False) -> Self:
        only = {
            "posterior": ["parameters", "moho_depth", "crust_vpvs"],
            "prior": [],
            "sample_stats": ["family"],
        }
        groups, attrs = read_groups(path, only if draws_only else None)
        if not {"format_version", "summary", "prior"} <= set(attrs):
            raise InputError(f"{path}: this is not a posterior written by mcinv")
        require_known(attrs["format_version"], path)
        try:
            arrays = Arrays(**{f.name: groups[f.name] for f in fields(Arrays) if f.name in groups})
            summary, prior = (json.loads(attrs[key]) for key in ("summary", "prior"))
        except (ValueError, TypeError):
            raise InputError(f"{path}: is damaged") from None
        return cls(arrays, Summary.parsed(summary, path), prior)
