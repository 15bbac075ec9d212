"""Processes the raw records of many stations."""

import os
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.maps import map_tables
from mcinv.formats.files import MAX_ARRAY_FILES, PathLike, require_distinct, safe_name, write_file
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.purposes import PURPOSES
from mcinv.formats.results.stored import ProcessingLog
from mcinv.formats.stations.writer import survey_text, toml_table
from mcinv.formats.traces.exclusions import exclusion_text
from mcinv.processing.archive import InMemory, Source, metadata_stamp, stamp
from mcinv.processing.holdings import Waveforms, by_station, records, with_fetched
from mcinv.processing.presets import CODA_PRESETS, NOISE_PRESETS, RF_PRESETS, recipe_from
from mcinv.runtime.fingerprint import fingerprint
from mcinv.survey.batch import once, run_each
from mcinv.survey.outcomes import Row

from .coda import autocorrelate_coda
from .noise import autocorrelate_noise
from .receiver_functions import compute_receiver_functions
from .survey import Survey

# What does one station, its presets, and the usual one.
_KINDS: dict[str, tuple[Callable[..., Any], Any, str]] = {
    "rf": (compute_receiver_functions, RF_PRESETS, "default"),
    "coda": (autocorrelate_coda, CODA_PRESETS, "delph"),
    "noise": (autocorrelate_noise, NOISE_PRESETS, "mroczek"),
}
_FILES = "events", "inventory", "dispersion"


def _process(
    kind: str, paths: list[Source], folder: Path, options: dict[str, Any], row: Row
) -> None:
    stamps = [(str(path), *stamp(path)) for path in paths]
    inputs = options | {key: metadata_stamp(options[key]) for key in _FILES if key in options}
    if excluded := exclusion_text(folder, Remarks()):
        inputs["excluded"] = excluded
    given = [path.trace if isinstance(path, InMemory) else path for path in paths]
    row["reused"] = once(
        Output(folder, kind),
        kind,
        fingerprint(stamps, inputs, version("mcinv")),
        partial(_KINDS[kind.removeprefix("s_")][0], given, folder, jobs=1, **options),
        (folder / "station.toml").exists(),
    )
    log = ProcessingLog.read(folder / PURPOSES[kind].names[0])
    row |= {"accepted": len(log.accepted), "reliable": "", "reason": "; ".join(log.warnings)}


def process_array(
    kind: Literal["rf", "coda", "noise"],
    waveforms: Waveforms,
    output: PathLike,
    *,
    select: str | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Survey:
    """Process each station among the waveforms into output/stations, and write output/survey.toml.

    ``options`` are those of ``compute_receiver_functions``, ``autocorrelate_coda`` or
    ``autocorrelate_noise``. The work is shared out and resumed as in ``run_survey``.

    Parameters
    ----------
    kind : {"rf", "coda", "noise"}
        What to make.
    waveforms : paths or Stream
        Files, folders or globs that ObsPy reads, a folder that ``fetch`` wrote, or a Stream.
    output : path
        The folder for the results.
    select : str, optional
        A pattern for the channels, such as ``"*.00.BH?"``.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    scheduler : str or cluster, optional
        A dask scheduler to join, in place of local workers.
    progress : bool
        Whether to show progress.
    **options
        Those of the function that does one station.

    Examples
    --------
    >>> files = {"events": "array/events.csv", "inventory": "array/station.xml"}
    >>> table = mcinv.process_array("rf", "array/raw", "out/array", **files).summary()
    """
    if kind not in _KINDS:
        raise InputError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    waveforms, *named = with_fetched(waveforms, options.get("events"), options.get("inventory"))
    options |= dict(zip(("events", "inventory"), named, strict=True)) if kind != "noise" else {}
    options = {key: value for key, value in options.items() if value is not None}
    maps = map_tables(options.pop("maps", ()), Path(output))
    if {"latitude", "longitude"} & set(options):
        raise InputError("one position cannot serve several stations; give an inventory")
    for key in (key for key in _FILES if isinstance(options.get(key), str | os.PathLike)):
        options[key] = Path(options[key]).absolute()
        if not options[key].is_file():
            raise InputError(f"{options[key]}: no such file")
    settings = {key: value for key, value in options.items() if key not in (*_FILES, "preset")}
    recipe = recipe_from(_KINDS[kind][1], options.get("preset", _KINDS[kind][2]), settings)
    purpose = "s_rf" if getattr(recipe, "phase", "P") == "S" else kind
    folder, remarks = Path(output).absolute(), Remarks()
    paths = [
        p.absolute() if isinstance(p, Path) else p
        for p in records(waveforms, folder, remarks, MAX_ARRAY_FILES)
    ]
    if not (stations := by_station(paths, select, options.get("inventory"), remarks)):
        raise InputError(f"{paths[0].parent}: holds no seismogram" + f" of {select}" * bool(select))
    require_distinct(stations, paths[0].parent)
    table, tasks = Output(folder, "array", stem=kind), {}
    for name, (files, own) in stations.items():
        place = folder / "stations" / safe_name(name)
        Output(place, purpose, [file for file in files if isinstance(file, Path)])
        Output(place, "done", stem=purpose)
        tasks[name] = partial(_process, purpose, files, place, options | own)
    rows = run_each(tasks, table, jobs, scheduler, progress, f"{kind}_stations.csv")
    if not (folder / "survey.toml").exists():
        tables = ("\n" + toml_table("[[maps]]", keys) for keys in maps)
        with Output(folder, "init", stem="survey").staged() as scratch:
            write_file(
                scratch / "survey.toml", survey_text("stations/*/station.toml") + "".join(tables)
            )
    elif any(
        pattern not in (folder / "survey.toml").read_text("utf-8")
        for keys in maps
        for pattern in keys.values()
    ):
        remarks.warnings.append(
            f"{folder / 'survey.toml'} is left as it is, so add [[maps]] to it yourself"
        )
    return Survey(folder, rows, remarks)
