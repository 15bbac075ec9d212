"""What the processing commands share: their input, their bookkeeping and their result."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.autocorrelations import write_autocorrelation
from mcinv.data.files import PathLike, find_files, output_folder, write_json
from mcinv.data.observations import Autocorrelations
from mcinv.data.station_writer import name_in_station_file
from mcinv.data.table import write_csv
from mcinv.errors import InputError, Remarks
from mcinv.processing.archive import Rejection, index
from mcinv.processing.site import find_site
from mcinv.stacking.coherence import PWS_POWER, mean_trace
from mcinv.stacking.reflections import MOHO_DEPTHS, SIGNIFICANT, at_vertical, reflections

FORMAT_VERSION = 1
_ICE_DEPTHS = np.array([0.5, 5.0])


def _tally(rejections: Sequence[Rejection]) -> str:
    causes = Counter(reason.split(":")[0] for _, reason in rejections)
    return ", ".join(f"{cause} ({count})" for cause, count in causes.most_common(8))


@dataclass(frozen=True, repr=False)
class Processed:
    """What a processing run wrote. ``rejections`` pairs each thing left out with the reason.

    ``reflections`` gives, for each component, the ``time`` and ``significance`` of the clearest
    trough of its stack. Under a significance of 3.5, noise could have made it.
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
            + f": {_tally(self.rejections)}" * bool(self.rejections),
        ]
        for component, found in self.reflections.items():
            lines.append(
                f"{component}: the clearest trough is at {found['time']:.2f} s, "
                f"{found['significance']:.1f} times the noise"
                + "; too weak to call a reflection"
                * (found["significance"] < SIGNIFICANT)
            )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


class Run:
    """One station's archive on its way to ``output``. ``kind`` is rf, coda or noise."""

    owned = (
        *(f"{name}/*.sac" for name in ("Z", "R", "T", "N", "E", "ZR", "families")),
        "stack.*.sac",
        "pws.*.sac",
        "families.csv",
        "families.png",
    )

    def __init__(
        self,
        kind: str,
        waveforms: PathLike | Iterable[PathLike],
        output: PathLike,
        inventory: PathLike | None,
        position: tuple[float | None, float | None],
        select: str | None,
        recipe: Any,
    ) -> None:
        self.kind, self.recipe, self.remarks = kind, recipe, Remarks()
        if not (paths := find_files(waveforms)):
            raise InputError("name at least one waveform file")
        self.pieces, self.rejections = index(paths, select, self.remarks)
        self.site = find_site(
            self.pieces, None if inventory is None else Path(inventory), *position, self.remarks
        )
        self.folder = output_folder(output)
        self._log = "rf.json" if kind == "rf" else "autocorr.json"
        self._table = "rejections.csv" if kind == "rf" else "autocorr_rejections.csv"
        try:
            before = json.loads((self.folder / self._log).read_text("utf-8"))
        except (OSError, ValueError):
            return
        if (before.get("kind"), before.get("station")) != (kind, self.site.name):
            raise InputError(
                f"{self.folder}: holds the {before.get('kind')} results of "
                f"{before.get('station')}; choose another folder"
            )

    def require_some(self, count: int) -> None:
        """With nothing accepted, leave earlier results alone and say why."""
        if not count:
            table = self.folder / ("failed_" * (self.folder / self._log).exists() + self._table)
            write_csv(table, Rejection._fields, sorted(self.rejections))
            raise InputError(
                f"{self.pieces[0].path.parent}: everything was rejected: {_tally(self.rejections)}; see {table}"
            )

    def finish(
        self,
        scratch: Path,
        accepted: list[str],
        tables: Sequence[tuple[str, Mapping[str, Any]]],
        found: dict[str, dict[str, float]] | None = None,
    ) -> Processed:
        """Write the rejections, the log, and the station file."""
        site = {key: getattr(self.site, key) for key in ("latitude", "longitude", "elevation_m")}
        name_in_station_file(
            self.folder, {"name": self.site.name or None, **site}, tables, self.remarks
        )
        write_csv(scratch / self._table, Rejection._fields, sorted(self.rejections))
        log = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            "station": self.site.name,
            "settings": asdict(self.recipe),
            "accepted": accepted,
            "reflections": found or {},
        }
        write_json(scratch / self._log, log | asdict(self.remarks))
        return Processed(
            self.folder / "station.toml",
            accepted,
            sorted(self.rejections),
            found or {},
            self.remarks.notes,
            self.remarks.warnings,
        )


def write_stacks(
    run: Run, sets: Mapping[str, Autocorrelations], velocities: tuple[float, float], folder: Path
) -> dict[str, dict[str, float]]:
    """The stacks at vertical incidence, and their figure. Returns the clearest reflections."""
    from mcinv.report.sections import autocorrelation_figure

    found: dict[str, dict[str, float]] = {}
    shown = []
    for component, traces in sets.items():
        aligned = at_vertical(traces, velocities)
        stack = reflections(traces, aligned)
        weighted = mean_trace(aligned, PWS_POWER)
        reached = np.where(traces.time <= stack.time[-1], 0, np.nan)
        write_autocorrelation(
            folder / f"stack.{component}.sac",
            traces,
            mean_trace(aligned) + reached,
            0.0,
            **run.site.header,
        )
        write_autocorrelation(
            folder / f"pws.{component}.sac",
            traces,
            weighted + reached,
            0.0,
            kuser2="pws",
            **run.site.header,
        )
        time = None
        if component != "ZR":
            depths = MOHO_DEPTHS if velocities[0] > 5 else _ICE_DEPTHS
            time, significance = stack.strongest(*(2 * depths / velocities[component != "Z"]))
            found[component] = {"time": time, "significance": significance}
            time = time if significance >= SIGNIFICANT else None
        shown.append((traces, aligned, stack, time))
    autocorrelation_figure(shown, run.site.name).savefig(folder / "autocorrelations.png")
    return found
