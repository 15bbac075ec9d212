"""A digest of inputs, to tell whether stored work still belongs to them."""

import dataclasses
import hashlib
from typing import Any

import numpy as np

from mcinv.priors import Prior


def _is_default(value: Any, default: Any) -> bool:
    return not isinstance(value, np.ndarray) and value == default


def fingerprint(*inputs: Any) -> str:
    """Of arrays, priors, dataclasses, containers and plain values, by content."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, Prior):
            # Its kind of errors is a setting, and is compared with the others.
            add({key: table for key, table in value.to_dict().items() if key != "errors"})
        elif isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode() + value.tobytes())
        elif dataclasses.is_dataclass(value):
            # Remarks hold paths, which may differ for the same data.
            names = [
                f.name
                for f in dataclasses.fields(value)
                if f.name not in ("notes", "warnings")
                and f.name[0] != "_"
                and not f.metadata.get("is_label")
                and not (f.metadata.get("added") and _is_default(getattr(value, f.name), f.default))
            ]
            values = {name: getattr(value, name) for name in names}
            # None has replaced a default that can now be stated.
            for f in dataclasses.fields(value):
                if (was := f.metadata.get("was")) and values[f.name] in (None, was):
                    values[f.name] = "stated" if values[f.name] else was
            add(values)
        elif isinstance(value, dict | list | tuple):
            digest.update(b"(")
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
            digest.update(b")")
        else:
            digest.update(repr(value).encode() + b",")

    add(inputs)
    return digest.hexdigest()
