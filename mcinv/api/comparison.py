"""One station under several priors."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcinv.data.settings import settled
from mcinv.data.station import Station, remarks_of
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.prior_files import other_prior
from mcinv.formats.files import PathLike, safe_name, write_json
from mcinv.formats.results.stored import Ranking
from mcinv.formats.stations.reader import as_station
from mcinv.forward.model import FloatArray
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Term
from mcinv.posterior import comparison, text
from mcinv.priors import Prior, parse_prior
from mcinv.priors.prior import is_unnamed, partitions_of
from mcinv.runtime.workers import default_jobs
from mcinv.sampling.evidence import annealed_evidence, log_evidence

from .choice import chosen_prior
from .contributions import claimed, contributions, overlay
from .inversion import invert
from .posterior import Posterior, require_format
from .problem import prepare

# Measured on a problem with a known answer, where the log evidence comes out up to 0.09 too low.
_EVIDENCE_BIAS = 0.04


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What ``compare`` returns.

    Attributes
    ----------
    posteriors : dict of Posterior
        Each prior's result by its name, best first.

    Examples
    --------
    >>> comparison = mcinv.compare("out/demo/station", ["wu2024", "continental"])
    >>> table, figure = comparison.summary(), comparison.figure("marginals")
    """

    posteriors: dict[str, Posterior]
    _ranking: Ranking

    @property
    def conclusions(self) -> list[str]:
        """In words: the ranking, and what holds under every prior."""
        return [*self._ranking.ranking, *(c["text"] for c in self._ranking.conclusions.values())]

    def summary(self) -> Any:
        """A pandas table of each prior's log evidence, its error, and its weight."""
        import pandas

        keys = "log_evidence", "log_evidence_sd", "weight", "tied_with_best", "reliable"
        return pandas.DataFrame.from_dict(
            {name: {k: item[k] for k in keys} for name, item in self._ranking.priors.items()},
            "index",
        )

    def figure(self, name: str, size: float | tuple[float, float] | None = None) -> Any:
        """Draw the results over one another.

        Parameters
        ----------
        name : {"profiles", "marginals", "tradeoffs"}
        size : float or (float, float), optional
            In inches, as for ``Posterior.figure``.
        """
        return overlay(self.posteriors, name, size)

    def __repr__(self) -> str:
        tables = [
            line
            for rows in (comparison.ranking_rows, comparison.estimate_rows)
            for line in [*text.aligned(rows(self._ranking)), ""]
        ]
        return "\n".join(
            [
                self._ranking.station,
                *[
                    f"Data: {'; '.join(data)}"
                    for data in [self._ranking.extras.get("data")]
                    if data
                ],
                *tables,
                *self.conclusions,
                *(f"Warning: {w}" for w in self._ranking.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        from mcinv.report.pages import render

        return render("ranking", info=self._ranking, tables=comparison)


def _evidence(
    target: LogPosterior, points: FloatArray, seed: int, jobs: int | None
) -> tuple[float, float]:
    with threadpool_limits(1):
        if partitions_of(target.prior):
            return annealed_evidence(target, points, seed, jobs or default_jobs())
        value, error = log_evidence(target, points, np.random.default_rng(seed))
    share, share_error = target.prior.log_share  # the constraints cut the prior, so rescale it
    return value - share, float(np.linalg.norm([error, share_error, _EVIDENCE_BIAS]))


def compare(
    station: Station | PathLike,
    priors: Sequence[PathLike | Prior] = (),
    *,
    without: str | Sequence[str] = (),
    seed: int = 0,
    jobs: int | None = None,
    max_steps: int | None = None,
    terms: Sequence[Term] = (),
    output: PathLike | None = None,
    report: bool = True,
    progress: bool = False,
    figures: str | None = None,
) -> Any:
    """Invert a station under each prior with one likelihood, and rank the priors by evidence.

    Or, given ``without``, invert it with all of its data and without each kind that is named. The result
    is then a ``Contributions``, and otherwise a ``Comparison``. With ``output``, each inversion goes
    in a folder of its own, beside comparison.json and a report.

    Parameters
    ----------
    station : Station or path
        A station, its station file, or the folder that holds station.toml.
    priors : sequence of str, path or Prior
        Two or more; or with ``without``, at most one.
    without : str or sequence of str
        Any of dispersion, waveform, energy and autocorrelation.
    seed : int
        The same seed gives the same result.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    max_steps : int, optional
        The cap on the kept steps of each walker.
    terms : sequence of Term
        Added to the likelihood.
    output : path, optional
        The folder to save in. By default nothing is written.
    report : bool
        Whether to write report.html and its figures.
    progress : bool
        Whether to show progress.
    figures : {"pdf", "svg"}, optional
        A format in which to write all of the reports' figures too.

    Examples
    --------
    >>> comparison = mcinv.compare("out/demo/station", ["wu2024", "gradational-moho"])
    >>> table = comparison.summary()
    """
    folder = None if output is None else Path(output)
    run = partial(invert, seed=seed, jobs=jobs, max_steps=max_steps, terms=terms, progress=progress)
    require_format(figures, report)
    run = partial(run, figures=figures) if folder else run
    if isinstance(priors, str) or (len(priors) > 1) == bool(without):
        raise InputError(
            "a comparison needs at least two priors, or else data to go without under one prior"
        )
    station = as_station(station)
    if without:
        kinds = [without] if isinstance(without, str) else without
        if is_unnamed(station.prior):  # all of the data choose it, once
            own = chosen_prior(station, station.prior, Remarks()).prior
            station = replace(station, prior=parse_prior(own.to_dict(), own.name))
        return contributions(
            station, kinds, partial(run, prior=next(iter(priors), None)), folder, report, figures
        )
    chosen = [other_prior(prior, station, Remarks()) for prior in priors]  # a bad one stops it now
    settings = settled(station, chosen)
    # A maximised gain would bias the evidence.
    errors = replace(settings.error_model, marginalise_gains=True)
    station = replace(station, options=replace(settings.options, error_model=errors))
    targets, prepared, *_ = zip(*(prepare(station, prior, terms) for prior in priors), strict=True)
    names = [target.prior.name for target in targets]
    folders = {name: safe_name(name) for name in names}
    if len({"figures", *map(str.lower, folders.values())}) <= len(names):
        raise InputError(f"the priors need different names, not {', '.join(names)}")
    reads = {path for each in prepared for path in remarks_of(each).sources}
    claim = folder and claimed(folder, folders.values(), reads, report)
    posteriors, evidence = {}, {}
    for name, prior, target in zip(names, priors, targets, strict=True):
        if progress:
            logging.getLogger("mcinv").info("Prior %s", name)
        posteriors[name] = run(
            station, prior, output=folder and folder / folders[name], report=report
        )
        evidence[name] = _evidence(target, posteriors[name]["parameters"], seed, jobs)
    info = comparison.compared({name: p._record for name, p in posteriors.items()}, evidence)
    if claim:
        with claim.staged() as scratch:
            write_json(scratch / "comparison.json", info.content())
            if report:
                from mcinv.report.methods import write_methods
                from mcinv.report.pages import write_page
                from mcinv.report.priors import COMPARISON

                records = {name: posteriors[name]._record for name in info.priors}
                values: dict[str, Any] = {"info": info, "tables": comparison, "folders": folders}
                write_page("comparison", COMPARISON, records, scratch, figures, **values)
                write_methods("comparison", scratch, records, info, comparison.ranking_rows(info))
    return Comparison({name: posteriors[name] for name in info.priors}, info)
