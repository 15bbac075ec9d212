"""Brings each window whole, or says why not."""

import io
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import obspy

from .centre import Centre, FetchError, TooLargeError, UnavailableError
from .windows import Window

_MOST_WINDOWS, _MOST_BYTES = 40, 20e6  # in one request


class Outcome(NamedTuple):
    """``status`` is whole, partial, no data or failed. Only the first two come with miniSEED."""

    window: Window
    status: str
    reason: str = ""
    content: bytes = b""


def _parsed(reply: io.BytesIO) -> obspy.Stream:
    if len(reply.getvalue()) % 128:
        raise ValueError("a record is cut")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read(reply, "MSEED") if reply.getvalue() else obspy.Stream()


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


def download(centre: Centre, wanted: Sequence[Window]) -> Iterator[Outcome]:
    """One station's windows. Raises ``UnavailableError`` once asking again is pointless."""
    step = int(max(min(_MOST_WINDOWS, _MOST_BYTES // max(window.size for window in wanted)), 1))
    stalls = 0
    for start in range(0, len(wanted), step):
        for found in _fetched(centre, wanted[start : start + step]):
            yield found
            stalls = stalls + 1 if found.status == "failed" and "the reply" in found.reason else 0
            if stalls == 3:
                raise UnavailableError(f"{found.reason}, three times running; try again later")
