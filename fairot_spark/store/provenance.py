"""What a run read, as `runs` keeps it, and whether that has changed since."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fairot_spark.base.errors import InputError
from fairot_spark.config.harmless import HIDDEN, is_masked
from fairot_spark.config.rules import CoreKeys
from fairot_spark.config.sources import Input
from fairot_spark.inputs.listing import Listing
from fairot_spark.inputs.locate import locate
from fairot_spark.inputs.record import InputRecord, Source, record_of, sources_of
from fairot_spark.tables.rows import Record

FROM_FRAME = "a DataFrame"  # in `runs.source`
_CHOOSE_FILES = ("table", "query", "format", "version")  # the keys of an input that do, beside its path


@dataclass(frozen=True)
class InputState:
    status: Literal["unchanged", "changed", "unreachable", "unknown"]
    sentence: str

    @property
    def rerun_warnings(self) -> list[str]:
        """For the result of a run that was found complete."""
        stale = self.status in ("changed", "unreachable")
        return [f"This run was not redone. {self.sentence} Set replace to redo it."] if stale else []


def _unknown(why: str) -> InputState:
    return InputState("unknown", f"fairot cannot tell whether its input has changed: {why}.")


_NO_FINGERPRINT = _unknown("the run has no fingerprint of all that it read")
_SECRET = _unknown("the run keeps part of its address, options or filter secret")


def input_columns(record: InputRecord) -> Record:
    return {f"input_{name}": value for name, value in vars(record).items()}


def _extent(run: Record) -> str:
    files = run["input_files"] or 0
    size = f"{files:,} file{'s' if files != 1 else ''}, {run['input_bytes'] or 0:,} bytes"
    return f"{run['input_snapshot']}: {size}" if run["input_snapshot"] else size


def _changed(how: str) -> InputState:
    return InputState("changed", f"Its input has changed since ({how}), so the verdicts are of the old rows.")


def _written_since(run: Record, sources: Sequence[Source]) -> bool:
    """This tells files that were spoiled from those that this machine cannot see."""
    try:
        entries = [entry for spec, _ in sources if spec.path for entry in Listing(spec.path).entries]
    except (InputError, OSError):
        return False
    return any(entry.is_file and entry.mtime_ns > 1e9 * run["started_at"].timestamp() for entry in entries)


def _compared(run: Record, sources: Sequence[Source]) -> InputState:
    if not run["input_fingerprint"]:
        return _NO_FINGERPRINT
    try:
        now = input_columns(record_of(sources))
    except (InputError, OSError) as error:
        if isinstance(error, InputError) and _written_since(run, sources):
            return _changed("it can no longer be audited")
        now = {}
    if not now.get("input_fingerprint"):
        return InputState(
            "unreachable", "Its input is gone, or cannot be read from here, and may have changed."
        )
    listed = all(locate(spec).files for spec, _ in sources)
    if now["input_fingerprint"] == run["input_fingerprint"]:
        whole = listed and run["source"] != FROM_FRAME
        return InputState("unchanged", "Its input is unchanged.") if whole else _NO_FINGERPRINT
    if any(spec.path and not locate(spec).files for spec, _ in sources):
        return _unknown("only Spark can list part of it here")
    old, new = _extent(run), _extent(now)
    return _changed(f"still {old}" if old == new else f"it was {old}, and is now {new}")


def input_state(run: Record) -> InputState:
    """Whether the files that a stored run read are still the same, as far as this machine can see them."""
    config = json.loads(run["config"])
    main_input = (
        [] if run["source"] == FROM_FRAME else [config.get("input", {}) | {"where": config.get("where")}]
    )
    stored = [*main_input, *config.get("join", [])]
    if not run["input_fingerprint"]:
        return _NO_FINGERPRINT
    # Of plain files, the options that are hidden only say how to parse them. Of a table, they may choose it.
    options = [value for spec in stored for value in spec.get("options", {}).values()]
    if any(HIDDEN in spec.get("path", "") for spec in stored) or (
        run["input_snapshot"] and HIDDEN in options
    ):
        return _SECRET
    written = [spec.get("path") for spec in stored]
    state = _compared(run, list(map(_source, stored, run["input_paths"] or written)))
    if state.status == "unreachable" and run["input_paths"] not in (None, written):
        state = _compared(run, list(map(_source, stored, written)))  # the project's folder may have moved
    if state.status == "changed" and any(is_masked(spec.get("where") or "") for spec in stored):
        return _SECRET
    return state


def _source(stored: Record, path: str | None) -> Source:
    options = {name: value for name, value in stored.get("options", {}).items() if HIDDEN not in value}
    keys = {key: stored[key] for key in _CHOOSE_FILES if key in stored}
    return Input(path=path, options=options, **keys), stored.get("where")


def rerun_state(earlier: Record, config: CoreKeys, from_frame: bool) -> InputState:
    return _compared(earlier, sources_of(config, from_frame))
