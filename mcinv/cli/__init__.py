"""The ``mcinv`` command. It parses arguments and prints; each command is one Python call."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from typing import Any

_ORDER = "demo init check invert hk compare priors fetch rf autocorr survey grid forward synth"


def main() -> None:
    """Exit with 0 when done, 2 for bad input, and 1 for anything else."""
    # The kernels use no BLAS threads, and starting them costs time. This must precede numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading numba makes a million lasting objects, which the collector would keep going through.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # a legacy console has no σ or κ
    log = logging.getLogger("mcinv")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    sys.unraisablehook = _keep_interrupt
    try:
        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:  # before Typer has started
        sys.exit(_interrupted())


def _keep_interrupt(event: Any) -> None:
    """Python drops a Ctrl-C that falls in a finaliser or a callback from C, so it is sent again."""
    if event.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(event)


def _interrupted() -> int:
    sys.unraisablehook = lambda _: None  # objects left half built complain as they are collected
    print("mcinv: interrupted; run the same command to carry on", file=sys.stderr)
    return 1


def run(arguments: list[str]) -> int:
    from mcinv.errors import InputError

    from . import arrays, models, priors, station, waveforms  # noqa: F401 (they register their commands)
    from .app import app

    app.registered_commands.sort(key=lambda c: _ORDER.index(getattr(c.callback, "__name__", "")))
    try:
        app(arguments, prog_name="mcinv")
    except (InputError, OSError) as error:
        print(f"mcinv: {' '.join(str(error).split())}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except SystemExit as stop:
        if stop.code == 130:  # what Typer makes of Ctrl-C
            return _interrupted()
        return int(stop.code or 0)
    return 1
