"""The events that the user has culled, by listing them or by deleting their traces."""

from collections.abc import Collection
from contextlib import suppress
from datetime import datetime

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import ProcessingLog
from mcinv.formats.traces.exclusions import EXCLUDED, exclusion_text, read_excluded, single_traces
from mcinv.formats.traces.spectra import NAME as SPECTRA, read_spectra, recorded_event

REASON = f"excluded: it is listed in {EXCLUDED}"
_OTHER_CATALOGUE = 10  # s by which two agencies' origin times may differ


def list_deleted(output: Output, before: ProcessingLog, remarks: Remarks) -> None:
    """Add to excluded.txt the events whose traces the last run wrote, and which are gone."""
    folder, is_s = output.folder, before.kind == "s_rf"
    present = single_traces(folder, is_s)
    with suppress(InputError):
        if "" in present.values():
            spectra = read_spectra(folder / SPECTRA)[0]
            present = {path: recorded_event(path, spectra) for path in present}
    # A suffix such as .bad is a way to delete a file and keep it.
    present = {
        p: name for p, name in present.items() if p.suffix.lower() == ".sac" or ".sac" not in p.name
    }
    if renamed := [p.name for p, name in present.items() if p.name.split(".")[0] != name]:
        remarks.warnings.append(
            f"{some_of(renamed)} in {folder / 'radial'} are renamed traces. They stay, and their "
            f"events are written again under their own names, unless {EXCLUDED} lists them"
        )
    kept = {*present.values(), *read_excluded(folder, Remarks(), is_s)}
    deleted = [name for name in before.accepted if name not in kept]
    if "" in kept or not deleted:
        return
    if len(deleted) == len(before.accepted) and (deleted[1:] or not (folder / "radial").exists()):
        remarks.notes.append("all the traces of the last run are gone, so they are made anew")
        return
    text = exclusion_text(folder, Remarks())
    lines = "".join(f"{name}{'.S' * is_s}  # its trace was deleted\n" for name in deleted)
    output.extend(EXCLUDED, text + "\n" * (text[-1:] not in ("", "\n")) + lines)
    remarks.warnings.append(
        f"the traces of {some_of(deleted)} were deleted, so those events stay out. To bring one "
        f"back, remove its line from {folder / EXCLUDED} and run this again"
    )


def _seconds_apart(*names: str) -> float:
    try:
        first, second = map(datetime.fromisoformat, names)
    except ValueError:
        return float("inf")
    return abs((first - second).total_seconds())


def excluded_events(
    output: Output, names: Collection[str], is_s: bool, remarks: Remarks
) -> dict[str, str]:
    """Those of the ``names`` that excluded.txt lists, each with the name that it has there."""
    found, unknown = {}, []
    for listed in read_excluded(output.folder, remarks, is_s):
        nearest = listed if listed in names else min(names, key=lambda n: _seconds_apart(n, listed))
        if nearest == listed or _seconds_apart(nearest, listed) <= _OTHER_CATALOGUE:
            found[nearest] = listed
        else:
            unknown.append(listed)
    if unknown:
        remarks.warnings.append(f"{EXCLUDED} lists {some_of(unknown)}, which is no event here")
    if found:
        remarks.notes.append(
            f"{EXCLUDED} leaves out {len(found)} events; to bring one back, remove its line and run this again"
        )
    return found
