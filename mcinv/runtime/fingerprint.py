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
            add(value.spelled())
        elif isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode() + value.tobytes())
        elif dataclasses.is_dataclass(value):
            # Remarks hold paths, which may differ for the same data.
            names = [
                f.name
                for f in dataclasses.fields(value)
                if f.name not in ("notes", "warnings")
                and f.name[0] != "_"
                and not (f.metadata and _is_default(getattr(value, f.name), f.default))
            ]
            add({name: getattr(value, name) for name in names})
        elif isinstance(value, dict | list | tuple):
            digest.update(b"(")
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
            digest.update(b")")
        else:
            digest.update(repr(value).encode() + b",")

    add(inputs)
    return digest.hexdigest()
