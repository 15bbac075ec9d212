"""Everything that a program or a script can lean on, and what a later release has lost of it."""

import dataclasses
import importlib
import inspect
import pkgutil

import typer.main

import mcinv
import mcinv.cli
from mcinv.priors import prior_names


def _inner(name):
    """A private class, wherever this release keeps it."""
    for module in pkgutil.walk_packages(mcinv.__path__, "mcinv."):
        if found := getattr(importlib.import_module(module.name), name, None):
            return found
    raise LookupError(name)


def _signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _python():
    found = {}
    for package in mcinv, mcinv.forward, mcinv.priors:
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = _signature(item) if inspect.isfunction(item) else []
            if not inspect.isclass(item) or issubclass(item, Exception):
                continue
            if name in ("Station", "Fit", "LayeredModel", "MohoTimes", "Prior"):  # users make these
                found[path] = _signature(item)
            fields = (
                [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            )
            for member in {*dir(item), *fields}:
                if not member.startswith("_") or member == "__getitem__":
                    value = getattr(item, member, None)
                    found[f"{path}.{member}"] = (
                        _signature(value) if inspect.isfunction(value) else []
                    )
    return found


def _commands():
    found = {}
    for name, command in typer.main.get_command(_app()).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found[f"mcinv {name}"] = [
            [str(i), "POSITIONAL_ONLY", None if p.required else "None"]
            for i, p in enumerate(arguments)
        ] + [
            [
                f"{flag} ({p.nargs}{'+' * p.multiple})",
                "KEYWORD_ONLY",
                None if p.required else repr(p.default),
            ]
            for p in command.params
            if p not in arguments
            for flag in (*p.opts, *p.secondary_opts)
        ]
    return found


def _app():
    for module in pkgutil.iter_modules(mcinv.cli.__path__, "mcinv.cli."):
        importlib.import_module(module.name)
    return importlib.import_module("mcinv.cli.app").app


def _keys(path, table):
    found = {path: []}
    for key, field in table.model_fields.items():
        found[path].append([key, "KEYWORD_ONLY", None if field.is_required() else "optional"])
        for kind in field.annotation, *getattr(field.annotation, "__args__", ()):
            if hasattr(kind, "model_fields"):
                found |= _keys(f"{path} [{key}]", kind)
    return found


def _settings():
    return {
        f"{name} {preset}": [[k, "KEYWORD_ONLY", repr(v)] for k, v in vars(recipe).items()]
        for name in ("RF_PRESETS", "CODA_PRESETS", "NOISE_PRESETS")
        for preset, recipe in _inner(name).items()
    }


def public_surface():
    """Each name with its parameters, as [name, kind, default or None if it is required]."""
    found = _python() | _commands() | _settings()
    found |= _keys("station.toml", inspect.getmodule(_inner("DispersionSection")).StationFile)
    found |= _keys("survey.toml", _inner("SurveyFile"))
    found |= {f"prior {name}": [] for name in prior_names()}
    found |= {f"convention {name}": [] for name in _inner("CONVENTIONS")}
    found |= {f"quantity {name}": [] for name in _inner("QUANTITIES")}
    found |= {f"prior key {field.name}": [] for field in dataclasses.fields(_inner("Unit"))}
    return dict(sorted(found.items()))


def losses(released, now):
    """What a caller of ``released`` could trip over in ``now``."""
    for name, before in released.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        after = {key: (place, *rest) for place, (key, *rest) in enumerate(now[name])}
        for place, (key, kind, default) in enumerate(before):
            if key not in after:
                yield f"{name} has lost {key}"
                continue
            new_place, new_kind, new_default = after.pop(key)
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                yield f"{name} takes {key} in fewer ways"
            elif kind.startswith("POSITIONAL") and new_place != place:
                yield f"{name} has moved {key}"
            elif default is not None and new_default != default:
                yield f"{name} has changed the default of {key}"
        for key, (_, kind, default) in after.items():
            if default is None and not kind.startswith("VAR"):
                yield f"{name} now requires {key}"
