"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[str, float], None]


@contextmanager
def progress_bar(enabled: bool, time_left: bool = False) -> Iterator[Show]:
    """Gives ``show(text, fraction done)``. Without a terminal, each new text is a line."""
    if not enabled:
        yield lambda text, fraction: None
        return
    from rich import progress
    from rich.console import Console

    console, shown = Console(stderr=True), [""]
    columns = [
        progress.BarColumn(20),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    ]
    columns += [progress.TextColumn("left:"), progress.TimeRemainingColumn()] * time_left
    # No refresh thread: worker processes are forked while the bar is up.
    with progress.Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        speed_estimate_period=3600,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=1.0)

        def show(text: str, fraction: float) -> None:
            bar.update(task, description=text, completed=fraction, refresh=True)
            if not console.is_terminal and text != shown[0]:
                left = bar.tasks[0].time_remaining if time_left else None
                console.print(
                    text + (f"; about {left:.0f} s left" if left else ""),
                    markup=False,
                    highlight=False,
                    soft_wrap=True,
                )
            shown[0] = text

        yield show
