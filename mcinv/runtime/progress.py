"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[str, float], None]


def _in_lines(time_left: bool) -> Show:
    began, shown = time.monotonic(), [""]

    def show(text: str, fraction: float) -> None:
        left = round((time.monotonic() - began) * (1 / fraction - 1)) if fraction else 0
        if text != shown[0]:
            print(text + f"; about {left} s left" * (time_left and left > 0), file=sys.stderr)
        shown[0] = text

    return show


@contextmanager
def progress_bar(enabled: bool, time_left: bool = False) -> Iterator[Show]:
    """Gives ``show(text, fraction done)``. Without a terminal, each new text is a line."""
    if not (enabled and sys.stderr.isatty()):
        yield _in_lines(time_left) if enabled else lambda text, fraction: None
        return
    from rich import progress
    from rich.console import Console

    columns = [
        progress.BarColumn(20),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    ]
    columns += [progress.TextColumn("left:"), progress.TimeRemainingColumn()] * time_left
    # No refresh thread: worker processes are forked while the bar is up.
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda text, share: bar.update(task, description=text, completed=share, refresh=True)
