"""What each kind of data adds: one station inverted with all of its data, and without some."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcinv.data.station import Station, remarks_of, traces_of
from mcinv.errors import InputError
from mcinv.formats.files import write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.posterior import text
from mcinv.priors.units import unknown

from .posterior import Posterior


@dataclass(frozen=True, repr=False, eq=False)
class Contributions:
    """What ``compare`` returns when it is told to leave data out.

    The evidence of different data cannot be compared, so nothing is ranked.

    Attributes
    ----------
    posteriors : dict of Posterior
        Under ``"all"``, and under names such as ``"without-energy"``.

    Examples
    --------
    >>> found = mcinv.compare("out/demo/station", without=["energy"])
    >>> table, figure = found.summary(), found.figure("marginals")
    """

    posteriors: dict[str, Posterior]

    def summary(self) -> Any:
        """A pandas table of the reported quantities, by result and by quantity."""
        import pandas

        return pandas.concat({name: result.summary() for name, result in self.posteriors.items()})

    def figure(self, name: str, size: float | tuple[float, float] | None = None) -> Any:
        """Draw the results over one another.

        Parameters
        ----------
        name : {"profiles", "marginals", "tradeoffs"}
        size : float or (float, float), optional
            In inches, as for ``Posterior.figure``.
        """
        return overlay(self.posteriors, name, size)

    def _rows(self) -> list[list[str]]:
        results = {name: result._summary for name, result in self.posteriors.items()}
        rows = [
            ["", *(name.replace("-", " ") for name in results)],
            ["Verdict", *map(text.status, results.values())],
        ]
        for name in results["all"].parameters:
            rows.append(
                [
                    text.label(name),
                    *(text.cells(name, r.parameters[name], r.verdict)[0] for r in results.values()),
                ]
            )
        return rows

    def __repr__(self) -> str:
        warnings = (
            f"Warning, {name}: {w}"
            for name, r in self.posteriors.items()
            for w in r._summary.reasons
        )
        return "\n".join([self.posteriors["all"].station, *text.aligned(self._rows()), *warnings])


def overlay(
    posteriors: dict[str, Posterior], name: str, size: float | tuple[float, float] | None
) -> Any:
    from mcinv.report.priors import COMPARISON
    from mcinv.report.style import drawn

    return drawn(
        COMPARISON,
        name,
        {key: result._record for key, result in posteriors.items()},
        size,
        "a comparison",
    )


def claimed(folder: Path, names: Iterable[str], reads: set[Path], report: bool) -> Output:
    """The output of a comparison. Whatever stands in the way of one of its results is refused now."""
    claim = Output(folder, "comparison", reads, report)
    for name in names:
        Output(folder / name, "posterior", reads, report)
    return claim


def _without(station: Station, kind: str) -> Station:
    options = station.options
    choices: dict[str, tuple[object, dict[str, Any]]] = {
        "dispersion": (station.dispersion, {"dispersion": ()}),
        "waveform": (
            traces_of(station) and options.waveform,
            {"options": replace(options, waveform=False)},
        ),
        "energy": (
            station.receiver_functions and options.energy != "off",
            {"options": replace(options, energy="off")},
        ),
        "autocorrelation": (station.autocorrelations, {"autocorrelations": ()}),
    }
    if kind not in choices:
        raise InputError(unknown("kind of data", kind, choices))
    if not choices[kind][0]:
        raise InputError(f"{station.name}: uses no {kind}, so there is none to leave out")
    return replace(station, **choices[kind][1])


def contributions(
    station: Station,
    without: Sequence[str],
    run: Callable[..., Posterior],
    folder: Path | None,
    report: bool,
    figures: str | None,
) -> Contributions:
    """``run`` inverts a station."""
    stations = {"all": station} | {f"without-{kind}": _without(station, kind) for kind in without}
    claim = folder and claimed(folder, stations, remarks_of(station).sources, report)
    found = Contributions(
        {n: run(s, output=folder and folder / n, report=report) for n, s in stations.items()}
    )
    if claim:
        keys = "reliable", "converged", "warnings", "parameters"
        results = {
            n: {k: getattr(r._summary, k) for k in keys} for n, r in found.posteriors.items()
        }
        with claim.staged() as scratch:
            write_json(
                scratch / "comparison.json", {"format_version": FORMAT_VERSION, "results": results}
            )
            if report:
                from mcinv.report.methods import write_methods
                from mcinv.report.pages import write_page
                from mcinv.report.priors import COMPARISON

                records = {name: result._record for name, result in found.posteriors.items()}
                write_page(
                    "contributions",
                    COMPARISON,
                    records,
                    scratch,
                    figures,
                    records=records,
                    rows=found._rows(),
                )
                write_methods("comparison", scratch, records)
    return found
