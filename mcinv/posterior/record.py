"""An inversion's result as it is stored: ArviZ's groups of arrays, and a summary."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcinv.data.netcdf import Group, read_groups, write_groups
from mcinv.errors import InputError
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.likelihood.term import Fit
from mcinv.priors import Prior, parse_prior

from .statistics import mean_model

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """``_info`` is the content of summary.json, and ``_prior`` the tables of the prior's file."""

    _groups: dict[str, Group]
    _info: dict[str, Any]
    _prior: dict[str, Any]

    @cached_property
    def prior(self) -> Prior:
        return parse_prior(self._prior, self._prior["name"])

    def __getitem__(self, name: str) -> FloatArray:
        """The draws of a reported quantity or of a parameter of the prior, as ``[chain, draw]``."""
        posterior = self._groups["posterior"]
        if name in posterior:
            return posterior[name].values
        if name not in self.prior.names:
            raise KeyError(
                f"{name!r} is not one of {', '.join([*self._info['parameters'], *self.prior.names])}"
            )
        return posterior["parameters"].values[..., self.prior.names.index(name)]

    def models(self, count: int | None = None) -> LayeredModel:
        """The sampled models as a batch: all, or ``count`` spread evenly through them."""
        points = self["parameters"].reshape(-1, len(self.prior.names))
        return self.prior.models(
            points[np.linspace(0, len(points) - 1, count or len(points)).astype(int)]
        )

    def mean_model(self) -> LayeredModel:
        """The mean of the likeliest family of models, with sharp interfaces."""
        return mean_model(self.prior.models(self["parameters"][self._family == 0]))

    @property
    def _family(self) -> np.ndarray:
        return self._groups["sample_stats"]["family"].values

    def _fits(self) -> list[Fit]:
        fits = []
        for name in self._info["fits"]:
            observed, predicted = (
                self._groups["observed_data"],
                self._groups["posterior_predictive"],
            )
            x, sigma = (
                observed[f"{name}_x"].values,
                self._groups["constant_data"][f"{name}_sigma"].values,
            )
            values = predicted[name].values.reshape(-1, x.size)
            scale = predicted.get(f"{name}_noise_scale")
            fits.append(
                Fit(
                    name,
                    x,
                    observed[name].values,
                    sigma,
                    values,
                    None if scale is None else scale.values.ravel(),
                    None,
                    observed[name].attrs,
                )
            )
        return fits

    def _write(self, path: Path) -> None:
        attrs = {
            "format_version": FORMAT_VERSION,
            "inference_library": "mcinv",
            "station": self._info["station"],
            "seed": self._info["settings"]["seed"],
            "settings": json.dumps(self._info["settings"]),
            "versions": json.dumps(self._info["versions"]),
            "prior": json.dumps(self._prior),
            "summary": json.dumps(self._info),
        }
        write_groups(path, self._groups, attrs)

    @classmethod
    def _read(cls, path: Path) -> Self:
        groups, attrs = read_groups(path)
        if not {"format_version", "summary", "prior"} <= set(attrs):
            raise InputError(f"{path}: this is not a posterior written by mcinv")
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {attrs['format_version']} needs a newer mcinv"
            )
        return cls(groups, json.loads(attrs["summary"]), json.loads(attrs["prior"]))
