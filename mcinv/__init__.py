"""Bayesian joint inversion for the crust beneath a seismic station.

The public API is what ``__init__.pyi`` lists, with ``mcinv.forward`` and ``mcinv.priors``.
Each name is imported on first use, so that ``mcinv --help`` answers at once.
"""

__version__ = "0.2.0"


def __getattr__(name: str) -> object:
    import lazy_loader  # even this would add a fifteenth to the time of --help

    find, _, names = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=find, __all__=names)
    return names if name == "__all__" else find(name)


def __dir__() -> list[str]:
    from mcinv import __all__  # type: ignore[attr-defined, unused-ignore]

    return list(__all__)
