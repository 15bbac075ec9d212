"""The result of a processing command, and the stacks that both autocorrelations write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import Autocorrelations
from mcinv.formats.traces.autocorrelations import write_autocorrelation
from mcinv.processing.archive import Rejection
from mcinv.processing.run import Run, tally
from mcinv.reduction.coherence import PWS_POWER, mean_trace
from mcinv.reduction.reflections import MOHO_DEPTHS, SIGNIFICANT, at_vertical, reflections

_ICE_DEPTHS = np.array([0.5, 5.0])


@dataclass(frozen=True, repr=False)
class Processed:
    """What a processing run wrote.

    Attributes
    ----------
    station_file : Path
        The station file that names the results.
    accepted : list of str
        The events or days that passed the checks.
    rejections : list of pairs
        Each thing left out, with the reason.
    reflections : dict
        For each component, the ``time`` in s and the ``significance`` of the clearest trough of its stack.
        Under a significance of 3.5, noise could have made it.
    notes : sequence of str
        What was understood and assumed.
    warnings : sequence of str
        What deserves a look.

    Examples
    --------
    >>> done = mcinv.compute_receiver_functions("raw/*.mseed", "out/site", events="events.csv", inventory="station.xml")
    >>> station = mcinv.read_station(done.station_file)
    """

    station_file: Path
    accepted: list[str]
    rejections: list[Rejection]
    reflections: dict[str, dict[str, float]]
    notes: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        lines = [
            *self.notes,
            f"Accepted {len(self.accepted)}; rejected {len(self.rejections)}"
            + f": {tally(self.rejections)}" * bool(self.rejections),
        ]
        for component, found in self.reflections.items():
            lines.append(
                f"{component}: the clearest trough is at {found['time']:.2f} s, "
                f"{found['significance']:.1f} times the noise"
                + "; too weak to call a reflection"
                * (found["significance"] < SIGNIFICANT)
            )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def finish(
    run: Run,
    scratch: Path,
    accepted: list[str],
    tables: Sequence[tuple[str, Mapping[str, Any]]],
    found: dict[str, dict[str, float]],
) -> Processed:
    path = run.finish(scratch, accepted, tables, found)
    notes, warnings = run.remarks.notes, run.remarks.warnings
    return Processed(path, accepted, sorted(run.rejections), found, notes, warnings)


def write_stacks(
    run: Run, sets: Mapping[str, Autocorrelations], velocities: tuple[float, float], folder: Path
) -> dict[str, dict[str, float]]:
    """The stacks at vertical incidence, and their figure. Returns the clearest reflections."""
    from mcinv.report.sections import autocorrelation_figure

    found: dict[str, dict[str, float]] = {}
    shown = []
    for component, traces in sets.items():
        aligned = at_vertical(traces, velocities)
        stack, weighted = reflections(traces, aligned), mean_trace(aligned, PWS_POWER)
        reached = np.where(traces.time <= stack.time[-1], 0, np.nan)
        write = partial(write_autocorrelation, traces=traces, slowness=0.0, **run.site.header)
        write(path=folder / f"stack.{component}.sac", data=mean_trace(aligned) + reached)
        write(path=folder / f"pws.{component}.sac", data=weighted + reached, kuser2="pws")
        time = None
        if component != "ZR":
            depths = MOHO_DEPTHS if velocities[0] > 5 else _ICE_DEPTHS
            time, significance = stack.strongest(*(2 * depths / velocities[component != "Z"]))
            found[component] = {"time": time, "significance": significance}
            time = time if significance >= SIGNIFICANT else None
        shown.append((traces, aligned, stack, weighted, time))
    autocorrelation_figure(shown, run.site.name).savefig(folder / "autocorrelations.png")
    return found
