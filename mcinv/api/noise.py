"""Autocorrelations of continuous noise, which carry on after an interruption."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np
from obspy import Inventory

from mcinv.data.observations import Autocorrelations
from mcinv.errors import require_whole
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.purposes import DAY
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.formats.traces.autocorrelations import write_autocorrelation
from mcinv.processing import noise
from mcinv.processing.archive import Rejection, metadata_stamp, stamp
from mcinv.processing.holdings import Waveforms
from mcinv.processing.presets import NOISE_PRESETS, recipe_from
from mcinv.processing.run import Run
from mcinv.reduction.moveout import CRUST_VELOCITIES
from mcinv.runtime.fingerprint import fingerprint
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import default_jobs, workers

from .processed import Processed, finish, write_stacks


def _date(start: float) -> str:
    return f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d}"


def _one_day(shared: tuple[Run, str], start: float) -> tuple[noise.Day, str]:
    """The day, and the digest to store it under; none if an earlier run has stored it."""
    run, inputs = shared
    files = sorted(
        {p.path for p in run.pieces if p.start < start + noise.DAY and p.end > start}, key=str
    )
    span = (
        max(min(p.start for p in run.pieces), start),
        min(max(p.end for p in run.pieces), start + noise.DAY),
    )
    key = fingerprint(inputs, span, [(f.name, *stamp(f)) for f in files])
    path = run.folder / "days" / f"{_date(start)}.json"
    try:
        saved = json.loads(path.read_text("utf-8"))
        if saved["fingerprint"] == key:
            traces = {name: np.array(values) for name, values in saved["traces"].items()}
            return noise.Day(
                traces, saved["hours"], [Rejection(*row) for row in saved["rejections"]]
            ), ""
    except (OSError, ValueError, KeyError):
        pass  # it is done anew
    return noise.correlate_day(run.pieces, start, span, run.site, run.recipe), key


def autocorrelate_noise(
    waveforms: Waveforms,
    output: PathLike,
    *,
    inventory: PathLike | Inventory | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    select: str | None = None,
    preset: str = "mroczek",
    jobs: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Processed:
    """Write the autocorrelation of each day of noise, their stacks, figures and a station file.

    Finished days are kept in output/days, and are not done again unless their input changes.
    ``settings`` change those of the preset; docs/processing.md lists them.

    Parameters
    ----------
    waveforms : paths or Stream
        Files, folders or globs that ObsPy reads, a folder that ``fetch`` wrote, or a Stream.
    output : path
        The folder for the results.
    inventory : path or Inventory, optional
        The station's position, orientations and responses.
    latitude : float, optional
        Of the station in degrees, where no file says.
    longitude : float, optional
        Likewise.
    select : str, optional
        A pattern for the channels, such as ``"*.00.BH?"``.
    preset : str
        The name of a set of settings.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    progress : bool
        Whether to show progress.
    **settings
        Changes to the preset, in s, Hz and degrees.

    Examples
    --------
    >>> done = mcinv.autocorrelate_noise("days/raw", "out/noise")
    >>> done.station_file.name
    'station.toml'
    """
    recipe = recipe_from(NOISE_PRESETS, preset, settings)
    require_whole(jobs=jobs)
    run = Run("noise", waveforms, output, inventory, (latitude, longitude), select, recipe)
    # A file that spills a few samples over midnight does not make a day.
    numbers = {
        n
        for p in run.pieces
        for n in range(int((p.start + 60) // noise.DAY), int((p.end - 60) // noise.DAY) + 1)
    }
    starts = [float(n * noise.DAY) for n in sorted(numbers)]
    inputs = fingerprint(recipe, sorted({p.seed_id for p in run.pieces}), metadata_stamp(inventory))
    days, reused, kept = {}, 0, Output(output, "day", run.reads)
    with (
        workers((run, inputs), jobs or default_jobs()) as each,
        progress_bar(progress, True) as show,
    ):
        for start, (day, key) in zip(starts, each(_one_day, [(s,) for s in starts]), strict=True):
            days[_date(start)], reused = day, reused + (not key)
            if key:
                with kept.staged(adding=True) as scratch:
                    content = {"format_version": FORMAT_VERSION, "fingerprint": key, **asdict(day)}
                    write_json(scratch / "days" / f"{_date(start)}.json", content)
            run.rejections += day.rejections
            show(f"Correlating {len(starts)} days", len(days) / len(starts))
    days = {date: day for date, day in days.items() if day.traces}
    run.require_some(len(days))
    hours = sum(max(day.hours.values()) for day in days.values())
    run.remarks.notes.append(
        f"{hours} hours on {len(days)} days"
        + f", of which {reused} were done before" * bool(reused)
    )
    sets = {}
    with run.output.staged() as scratch:
        for component in "ZNERT":
            if having := {
                date: d.traces[component] for date, d in days.items() if component in d.traces
            }:
                zeros = np.zeros(len(having))
                how = (
                    component,
                    "noise",
                    recipe.mute,
                    recipe.phase_shift,
                    noise.filtering_of(recipe),
                )
                days_data = np.array(list(having.values()))
                traces = Autocorrelations(
                    noise.lags(recipe), days_data, zeros, zeros + np.nan, *how
                )
                sets[component] = traces
                for date, data in having.items():
                    write_autocorrelation(
                        scratch / component / f"{date}.sac", traces, data, 0.0, **run.site.header
                    )
        found = write_stacks(run, sets, CRUST_VELOCITIES, scratch)
        return finish(
            run,
            scratch,
            list(days),
            [("[[autocorrelation]]", {"path": f"{c}/{DAY}.sac"}) for c in sets],
            found,
        )
