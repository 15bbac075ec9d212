"""What every processing run shares: its input, its rejections, its log and its station file."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Inventory

from mcinv.data.spectra import Spectra
from mcinv.errors import InputError, Remarks
from mcinv.formats.files import PathLike, read_text, write_file, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.purposes import PURPOSES
from mcinv.formats.results.stored import ProcessingLog
from mcinv.formats.stations.writer import toml_table, with_tables
from mcinv.formats.tables.table import write_csv

from .archive import Rejection, index
from .culling import list_deleted
from .holdings import Waveforms, records
from .orientation import Epoch
from .receiver_functions import Preview
from .site import find_site

_ADDED = "\n# Added by mcinv to a copy of station.toml. Edit that file, not this one.\n"


def tally(rejections: Sequence[Rejection]) -> str:
    causes = Counter(reason.split(":")[0] for _, reason in rejections)
    return ", ".join(f"{cause} ({count})" for cause, count in causes.most_common(8))


class Run:
    """One station's archive on its way to ``output``. ``kind`` is rf, s_rf, coda or noise."""

    def __init__(
        self,
        kind: str,
        waveforms: Waveforms,
        output: PathLike,
        inventory: PathLike | Inventory | None,
        position: tuple[float | None, float | None],
        select: str | None,
        recipe: Any,
        other_input: Sequence[object] = (),
    ) -> None:
        self.kind, self.recipe, self.remarks, self.folder = kind, recipe, Remarks(), Path(output)
        paths = records(waveforms, self.folder, self.remarks)
        self.orientation: list[Epoch] = []
        self.events: list[str] = []
        self.excluded: dict[str, str] = {}  # the user's, each with its name in excluded.txt
        self.previews: list[Preview] = []
        self.sound_spectra: Spectra | None = None
        self.reads = [
            Path(p) for p in (*paths, inventory, *other_input) if isinstance(p, str | os.PathLike)
        ]
        cited = (
            Path(inventory).with_name("networks.txt")
            if isinstance(inventory, str | os.PathLike)
            else None
        )
        self.networks = (
            cited.read_text("utf-8").splitlines()[2:] if cited and cited.is_file() else None
        )
        self.output = Output(output, kind, self.reads)
        try:
            self._stem = "station"
            self._station = Output(output, "station", self.reads, stem=self._stem)
        except InputError:  # it is the user's own
            self._stem = "station.mcinv"
            self._station = Output(output, "station", self.reads, stem=self._stem)
            self._theirs = read_text(self.folder / "station.toml", self.remarks)
        pieces, self.rejections = index(paths, select, self.remarks)
        self.site, self.pieces = find_site(pieces, inventory, *position, self.remarks)
        log, self._table = PURPOSES[kind].signs
        self._log = self.folder / log
        try:
            self._before: ProcessingLog | None = ProcessingLog.read(self._log)
        except InputError:
            self._before = None
        if self._before and self._before.station != self.site.name:
            raise InputError(
                f"{self._log}: holds the results of {self._before.station}; choose another folder"
            )

        if self._before and kind in ("rf", "s_rf"):
            list_deleted(self.output, self._before, self.remarks)

    @property
    def spectra(self) -> Spectra | None:
        """Those of the sound records that the user has not excluded."""
        sound = self.sound_spectra
        if sound is None or not (kept := ~np.isin(sound.names, list(self.excluded))).any():
            return None
        return sound.subset(kept)

    def _remark_on_replacing(self) -> None:
        before, now = self._before.settings if self._before else {}, asdict(self.recipe)
        if changes := [
            f"{key} = {value}"
            for key, value in before.items()
            if key in now and (tuple(value) if isinstance(value, list) else value) != now[key]
        ]:
            self.remarks.warnings.append(
                f"these results replace those in {self.folder} that had {', '.join(changes)}; "
                "to keep both, give each its own folder"
            )

    def require_some(self, count: int, hint: str = "") -> None:
        """With nothing accepted, leave earlier results alone and say why."""
        if not count:
            name = "failed_" * self._log.exists() + self._table
            with self.output.staged(adding=True) as scratch:
                write_csv(scratch / name, Rejection._fields, sorted(self.rejections))
            raise InputError(
                f"{self.pieces[0].path.parent}: everything was rejected: {tally(self.rejections)}; "
                f"see {self.folder / name}{hint}"
                + "".join(f"; {warning}" for warning in self.remarks.warnings)
            )

    def _name_in_station_file(self, tables: Sequence[tuple[str, Mapping[str, Any]]]) -> Path:
        path, theirs = (self.folder / f"{stem}.toml" for stem in (self._stem, "station"))
        site = {
            key: getattr(self.site, key) for key in ("name", "latitude", "longitude", "elevation_m")
        }
        text = toml_table(
            "[station]",
            site
            | {"name": self.site.name or None, "sensor_depth_m": self.site.sensor_depth_m or None},
        )
        text = read_text(path, self.remarks) if path.exists() else text
        if path != theirs:
            text = self._theirs + _ADDED + text.partition(_ADDED)[2]
        whole = with_tables(text, tables, theirs, self.remarks)
        if whole.endswith(_ADDED):
            return theirs
        if path != theirs:
            self.remarks.warnings.append(
                f"{theirs} is yours, so the results are named in a copy, {path.name}"
            )
        if whole != text or path != theirs:
            with self._station.staged() as scratch:
                write_file(scratch / path.name, whole)
        return path

    def finish(
        self,
        scratch: Path,
        accepted: list[str],
        tables: Sequence[tuple[str, Mapping[str, Any]]],
        found: dict[str, dict[str, float]],
    ) -> Path:
        """Write the rejections, the log, and the station file, which is returned."""
        write_csv(scratch / self._table, Rejection._fields, sorted(self.rejections))
        path = self._name_in_station_file(tables)
        self._remark_on_replacing()
        log = ProcessingLog(
            kind=self.kind,
            station=self.site.name,
            settings=asdict(self.recipe),
            accepted=accepted,
            events=self.events or None,
            excluded=list(self.excluded.values()) or None,
            reflections=found,
            networks=self.networks,
            orientation=[epoch._asdict() for epoch in self.orientation] or None,
            notes=self.remarks.notes,
            warnings=self.remarks.warnings,
        )
        write_json(scratch / self._log.name, log.content())
        return path
