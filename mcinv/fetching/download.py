"""Brings each window whole, or says why not."""

import io
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import obspy

from .centre import RESTRICTED, Centre, FetchError, TooLargeError, UnavailableError
from .windows import Window

_MOST_WINDOWS, _MOST_BYTES = 40, 20e6  # in one request


class Outcome(NamedTuple):
    """``status`` is whole, partial, no data or failed. Only the first two come with miniSEED."""

    window: Window
    status: str
    reason: str = ""
    content: bytes = b""


def _parsed(reply: io.BytesIO) -> obspy.Stream:
    if len(reply.getvalue()) % 128 or not reply.getvalue():
        raise ValueError("a record is cut, or the reply is empty")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read(reply, "MSEED")


def _outcome(window: Window, stream: obspy.Stream) -> Outcome:
    if not (own := window.cut(stream)):
        return Outcome(window, "no data", "the centre holds none")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the channels' encodings or record lengths differ
        own.write(content := io.BytesIO(), "MSEED")
    lack = window.lack(own)
    return Outcome(window, "partial" if lack else "whole", lack, content.getvalue())


def _fetched(
    centre: Centre, wanted: Sequence[Window], before: Outcome | None = None
) -> Iterator[Outcome]:
    """A reply may end early and unnoticed, so what it lacks is asked for again, down to one window."""
    try:
        stream = centre.ask(
            "get_waveforms_bulk", _parsed, [line for w in wanted for line in w.lines()]
        )
    except UnavailableError:
        raise
    except FetchError as error:
        if not isinstance(error, TooLargeError) or len(wanted) == 1:
            yield from (Outcome(window, "failed", str(error)) for window in wanted)
            return
        rest = list(wanted)
    else:
        outcomes = [_outcome(window, stream or obspy.Stream()) for window in wanted]
        yield from (found for found in outcomes if found.status == "whole" or stream is None)
        rest = [
            found.window for found in outcomes if found.status != "whole" and stream is not None
        ]
        if rest and len(wanted) == 1:
            is_sure = before and len(outcomes[0].content) <= len(before.content)
            yield from [before] if before and is_sure else _fetched(centre, rest, outcomes[0])
            return
    half = len(rest) if len(rest) < len(wanted) else len(rest) // 2
    for part in filter(None, (rest[:half], rest[half:])):
        yield from _fetched(centre, part)


def _from_one(centre: Centre, wanted: Sequence[Window]) -> Iterator[Outcome]:
    """With the next sensor wherever there are no data. Raises ``UnavailableError`` once asking is pointless."""
    step = int(max(min(_MOST_WINDOWS, _MOST_BYTES // max(window.size for window in wanted)), 1))
    faults, others = 0.0, []
    for start in range(0, len(wanted), step):
        for found in _fetched(centre, wanted[start : start + step]):
            if found.status == "no data" and (spares := found.window.spares):
                others.append(
                    spares[0]._replace(spares=spares[1:], is_restricted=found.window.is_restricted)
                )
            else:
                yield found
            # A stall takes minutes, and a 500 may well be that of a few records.
            fault = ("the reply" in found.reason) / 3 + ("HTTP 500" in found.reason) / 12
            if (faults := faults + fault if fault else 0) > 0.99:
                raise UnavailableError(f"{found.reason}, time after time; try again later")
    yield from _from_one(centre, others) if others else ()


def download(
    centres: Sequence[Centre], wanted: Sequence[Window], down: dict[str, str]
) -> Iterator[Outcome]:
    """One station's windows, from the first of the centres that serves any of them.

    ``down`` has why each centre that is unavailable is so. That is not asked again.
    """
    asked, fault = [], ""
    for centre in centres:
        left, lacking = {window.event: window for window in wanted}, []
        try:
            for found in () if centre.name in down else _from_one(centre, wanted):
                own = left.pop(found.window.event)
                if found.status == "no data":
                    lacking.append(own)
                else:
                    yield found
        except UnavailableError as error:
            down[centre.name] = str(error)
        if len(left) == len(wanted):
            fault = fault or down[centre.name] * (centre is centres[0])
            continue
        asked.append(centre.name)
        yield from (Outcome(window, "failed", down[centre.name]) for window in left.values())
        is_served, wanted = len(lacking) < len(wanted), lacking
        if is_served:
            break
    for window in wanted:
        reason = f"the centre holds none ({', '.join(asked)} asked)"
        if window.is_restricted and not centres[0].has_login:
            reason = f"its channels are {RESTRICTED}"
        yield Outcome(window, "failed", fault) if fault else Outcome(window, "no data", reason)
