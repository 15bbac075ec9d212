"""One station under several priors."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcinv._inversion import invert, prepare
from mcinv._result import Posterior
from mcinv.data.files import PathLike, result_folder, safe_name, staged, write_json
from mcinv.data.observations import Station
from mcinv.data.station import as_station
from mcinv.errors import InputError
from mcinv.likelihood.term import Term
from mcinv.posterior import comparison, text
from mcinv.priors import Prior
from mcinv.sampling.evidence import log_evidence


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What ``compare`` returns. ``posteriors`` maps each prior's name to its result, best first."""

    posteriors: dict[str, Posterior]
    _info: dict[str, Any]

    @property
    def conclusions(self) -> list[str]:
        """In words: the ranking, and what holds under every prior."""
        return [*self._info["ranking"], *(c["text"] for c in self._info["conclusions"].values())]

    def summary(self) -> Any:
        """A pandas table of each prior's log evidence, its error, and its weight."""
        import pandas

        keys = "log_evidence", "log_evidence_sd", "weight", "tied_with_best", "reliable"
        return pandas.DataFrame.from_dict(
            {name: {k: item[k] for k in keys} for name, item in self._info["priors"].items()},
            "index",
        )

    def figure(self, name: str) -> Any:
        """The overlaid ``"profiles"`` or ``"marginals"``."""
        from mcinv.report.priors import COMPARISON

        if name not in COMPARISON:
            raise ValueError(f"a comparison has the figures {', '.join(COMPARISON)}, not {name!r}")
        return COMPARISON[name].draw(self.posteriors)

    def __repr__(self) -> str:
        tables = [
            line
            for rows in (comparison.ranking_rows, comparison.estimate_rows)
            for line in [*text.aligned(rows(self._info)), ""]
        ]
        return "\n".join(
            [
                self._info["station"],
                *tables,
                *self.conclusions,
                *(f"Warning: {w}" for w in self._info["warnings"]),
            ]
        )

    def _repr_html_(self) -> str:
        from mcinv.report.pages import render

        return render("ranking", info=self._info, tables=comparison)


def compare(
    station: Station | PathLike,
    priors: Sequence[PathLike | Prior],
    *,
    seed: int = 0,
    jobs: int | None = None,
    max_steps: int | None = None,
    terms: Sequence[Term] = (),
    output: PathLike | None = None,
    report: bool = True,
    progress: bool = False,
) -> Comparison:
    """Invert a station under each prior with one likelihood, and rank the priors by evidence.

    With ``output``, each result goes in a folder of its own, beside comparison.json and a report.
    """
    if isinstance(priors, str) or len(priors) < 2:
        raise InputError("a comparison needs at least two priors")
    station = as_station(station)
    targets = [prepare(station, prior, terms)[0] for prior in priors]  # any bad prior stops it now
    names = [target.prior.name for target in targets]
    folders = {name: safe_name(name) for name in names}
    if len({"figures", *map(str.lower, folders.values())}) <= len(names):
        raise InputError(f"the priors need different names, not {', '.join(names)}")
    folder = None if output is None else result_folder(output, "comparison.json")
    posteriors, evidence = {}, {}
    for name, prior, target in zip(names, priors, targets, strict=True):
        if progress:
            logging.getLogger("mcinv").info("Prior %s", name)
        posteriors[name] = invert(
            station,
            prior,
            seed=seed,
            jobs=jobs,
            max_steps=max_steps,
            terms=terms,
            output=folder and folder / folders[name],
            report=report,
            progress=progress,
        )
        with threadpool_limits(1):
            value, error = log_evidence(
                target, posteriors[name]["parameters"], np.random.default_rng(seed)
            )
        share, share_error = target.prior.log_share  # the constraints cut the prior, so rescale it
        evidence[name] = value - share, float(np.hypot(error, share_error))
    info = comparison.compared(posteriors, evidence)
    result = Comparison({name: posteriors[name] for name in info["priors"]}, info)
    if folder:
        _save(result, folder, folders, report)
    return result


def _save(result: Comparison, folder: Path, folders: dict[str, str], report: bool) -> None:
    with staged(
        folder, ["report.html", "figures/profiles.png", "figures/marginals.png"]
    ) as scratch:
        write_json(scratch / "comparison.json", result._info)
        if report:
            from mcinv.report.pages import write_page
            from mcinv.report.priors import COMPARISON

            write_page(
                "comparison",
                COMPARISON,
                result.posteriors,
                scratch,
                info=result._info,
                tables=comparison,
                folders=folders,
            )
