"""Fairness audits by optimal transport, on Spark.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairot_spark.errors import FairotError, InputError
from fairot_spark.hypothesis import Criterion
from fairot_spark.version import __version__

if TYPE_CHECKING:
    from fairot_spark.arrays import projection_test
    from fairot_spark.models.importing import import_model
    from fairot_spark.pipeline import audit

__all__ = [
    "Criterion",
    "FairotError",
    "InputError",
    "__version__",
    "audit",
    "import_model",
    "projection_test",
]

_HOMES = {"audit": "pipeline", "import_model": "models.importing", "projection_test": "arrays"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fairot_spark' has no attribute {name!r}")
    return getattr(import_module(f"fairot_spark.{_HOMES[name]}"), name)
