"""Stata, SAS and SPSS files, with their value labels and missing codes, through `pyreadstat`."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.not_known import says_not_known
from fairot_spark.base.scratch import Scratch
from fairot_spark.base.spark_sql import columns_in
from fairot_spark.base.text import as_text, fold
from fairot_spark.inputs.files import File
from fairot_spark.inputs.label_filters import meant_by_filter
from fairot_spark.inputs.reading import Reading

_READERS = {"stata": "dta", "sas": "sas7bdat", "xport": "xport", "spss": "sav", "por": "por"}
_TYPES = {"float": pa.float32(), "double": pa.float64(), "string": pa.string()}
_CHUNK_CELLS = 5_000_000


@contextmanager
def _on_disk(file: File) -> Iterator[Path]:
    if isinstance(file.filesystem, fs.LocalFileSystem) and file.member is None and not file.compressed:
        yield Path(file.path)
        return
    with Scratch() as folder:
        with file.unpacked() as source, open(copy := Path(folder, "data"), "wb") as target:
            shutil.copyfileobj(source, target)
        yield copy


def read_labelled(file: File, kind: str, reading: Reading) -> Iterator[pa.Table]:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{quoted(file.label)} needs the pyreadstat package: pip install 'fairot-spark[statistics]'."
        ) from None
    read = getattr(pyreadstat, f"read_{_READERS[kind]}")
    settings = {"output_format": "dict"} | (
        {"encoding": reading.text.encoding} if reading.text.encoding else {}
    )
    try:
        with _on_disk(file) as path:
            about = read(str(path), metadataonly=True, **settings)[1]
            labels = about.variable_value_labels or (_catalog(path, about) if kind == "sas" else {})
            chosen = reading.choose(about.column_names)
            step, offset = max(_CHUNK_CELLS // len(chosen), 1), 0
            while True:
                data = read(str(path), usecols=chosen, row_offset=offset, row_limit=step, **settings)[0]
                columns = [
                    _column(
                        name, list(data[name]), about.readstat_variable_types[name], labels.get(name), reading
                    )
                    for name in chosen
                ]
                yield pa.table(columns, names=chosen)
                offset += step
                if len(columns[0]) < step:
                    return
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"{quoted(file.label)} cannot be read as {kind}: {printable(error)}. If its text is at fault, "
            "name its --encoding."
        ) from None


def _catalog(path: Path, about: Any) -> dict[str, Any]:
    """SAS keeps value labels in a file of their own."""
    import pyreadstat

    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
            return {name: formats[key] for name, key in about.variable_to_label.items() if key in formats}
    return {}


def _column(
    name: str, values: list[Any], stored: str, labels: Mapping[Any, str] | None, reading: Reading
) -> pa.Array:
    """Missing codes, such as .a or one that SPSS declares, arrive as None or NaN; missing text is empty."""
    values = [None if value != value or value == "" else value for value in values]
    by_code = {as_text(code): label for code, label in (labels or {}).items()}
    shown = _labels_to_show(name, by_code, reading, is_text=stored == "string")
    values = _without_not_known(name, values, {c: by_code[c] for c in by_code if c not in shown}, reading)
    if shown:
        return pa.array([shown.get(text, text) for text in map(as_text, values)], pa.string())
    if all(value is None for value in values):
        return pa.nulls(len(values))  # other chunks give the type, which for dates is not the stored one
    if any(not isinstance(value, (int, float, str)) for value in values if value is not None):
        return pa.array(values)  # dates and times
    return pa.array(values, _TYPES.get(stored, pa.int64()))


def _without_not_known(name: str, values: list[Any], hidden: dict[Any, str], reading: Reading) -> list[Any]:
    """Where an attribute keeps its codes, one labelled "Refused" is still no group, and no age."""
    wanted, key = reading.wanted, fold(name)
    if key not in wanted.attributes:
        return values
    unknown, named = (set(map(fold, given.get(key, ()))) for given in (wanted.attributes, wanted.categories))
    codes = {c for c, label in hidden.items() if says_not_known(fold(label)) or fold(label) in unknown}
    codes = (codes - unknown - named) & set(map(as_text, values)) if codes else codes
    # To blank a value that a filter or a model reads would change which rows are audited, or their decisions.
    shared = key in wanted.deciding or key in map(fold, columns_in(wanted.where) if wanted.where else ())
    for code in sorted(codes):
        fate = f"is read as {code}. If it means 'missing', add --unknown {to_type(name)}={code}"
        reading.warn(
            f"In {quoted(name)}, {code} is labelled {quoted(hidden[code])}, and "
            f"{fate if shared else 'counts as (unknown)'}."
        )
    return values if shared or not codes else [None if as_text(v) in codes else v for v in values]


def _labels_to_show(name: str, labels: dict[Any, str], reading: Reading, *, is_text: bool) -> dict[Any, str]:
    """Labels stand in for codes, but not in an amount, nor where the user speaks in codes."""
    wanted, key = reading.wanted, fold(name)
    if not labels or wanted.everything:
        return labels
    named = {fold(value) for value in wanted.categories.get(key, ())}
    meant = meant_by_filter(wanted.where, name, labels, is_text=is_text)
    spoken = {code: label for code, label in labels.items() if fold(label) in named}
    if hidden := [label for code, label in spoken.items() if code in meant.by_code and code != label]:
        raise InputError(
            f"The filter compares {quoted(name)} with codes, but a flag names its label "
            f"{quoted(hidden[0])}. Use labels in both, or codes in both."
        )
    if meant.by_label:
        return {code: label for code, label in labels.items() if code not in meant.by_code}
    if key not in wanted.categories or meant.by_code or named & set(labels):
        return spoken
    if key in wanted.yes_or_no and set(labels) == {"0", "1"} and fold(labels["1"]) not in ("yes", "no"):
        reading.warn(
            f"In {quoted(name)}, 1 is labelled {quoted(labels['1'])}, and is taken as the favorable value."
        )
        return {}
    return labels
