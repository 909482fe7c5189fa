"""The config as the `runs` table keeps it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from fairot_spark.analyses.keys import Config
from fairot_spark.config.forms import FormKeys
from fairot_spark.config.hypothesis import Criterion
from fairot_spark.config.secrets import public_options, without_passwords, without_secrets

_NO_EFFECT_ON_TABLES = ("output", "run_id", "replace", "engine", "driver_budget", *FormKeys.model_fields)
_CHANGES_BETWEEN_RUNS = (
    "input",
    "where",
    "join",
    "as_of",
    "plan",
    "grant_only",
    "sweep",
    "challengers",
    "causes",
    "feature_groups",
    "search",
    "protect",
    "max_auc_loss",
    "max_bad_rate_rise",
    "id",
    "model",
    "options",
)


@dataclass(frozen=True)
class ConfigRecord:
    text: str
    hash: str
    audit_name: str  # runs that share it form one history


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def record_config(config: Config, model: dict[str, Any] | None) -> ConfigRecord:
    def dumped(**options: Any) -> dict[str, Any]:
        data = config.model_dump(exclude={"model": True, "tests": True, "criteria": True}, **options)
        data["tests"] = [claim.model_dump(exclude_unset=True, exclude={"criteria"}) for claim in config.tests]
        for entry, claim in zip([data, *data["tests"]], [config, *config.tests]):
            entry["criteria"] = [c.name if isinstance(c, Criterion) else c for c in claim.criteria]
        if model is not None:
            data["model"] = {"type": model["type"], "sha256": _digest(model)}
        return data

    # Defaults are left out of the hash, so that a key added in a later release does not change it.
    given = without_passwords(dumped(exclude_defaults=True))
    essence = {key: value for key, value in given.items() if key not in _NO_EFFECT_ON_TABLES}
    essence["options"] = [public_options(spec) for spec in filter(None, (config.input, *config.join))]
    lasting = {key: value for key, value in essence.items() if key not in _CHANGES_BETWEEN_RUNS}
    text = json.dumps(without_secrets(dumped(exclude_none=True)), default=str, ensure_ascii=False)
    return ConfigRecord(text, _digest(essence), config.name or f"audit-{_digest(lasting)[:8]}")
