"""The keys that name an input, and say how to read it."""

from __future__ import annotations

import os
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.flags import Flag
from fairot_spark.config.strict import Keyword, Many, Strict, Text, as_list, as_pairs

Path = Annotated[
    Text, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
]
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "whitespace": " "}


class Input(Strict):
    synonyms: ClassVar[dict[str, str]] = {"option": "options"}
    path: Path | None = None
    table: Annotated[Text | None, Flag("input", "NAME", "a catalog table, instead of a path")] = None
    query: Annotated[Text | None, Flag("input", "SQL", "a query, instead of a path")] = None
    format: Annotated[
        Annotated[str, Keyword] | None,
        Flag("input", "NAME", "such as parquet, csv, xlsx or any Spark format; default: from the files"),
    ] = None
    options: Annotated[
        dict[Text, Text], Flag("input", "KEY=VALUE", "an option of the reader", "option", repeatable=True)
    ] = Field(default_factory=dict)
    version: Annotated[
        Text | None,
        Flag("input", "N", "a Delta table's version or an Iceberg snapshot's id; default: latest"),
    ] = None
    sheet: Annotated[Text | None, Flag("input", "NAME", "the sheet of a workbook")] = None
    encoding: Annotated[Text | None, Flag("input", "NAME", "of a text file; default: detected")] = None
    delimiter: Annotated[
        Annotated[str, Field(min_length=1, max_length=1)] | None,
        Flag("input", "CHAR", "of a text file, or tab, or space for runs of spaces; default: detected"),
    ] = None
    no_header: Annotated[bool, Flag("input", "", "the first row is data; columns are _c0, _c1, ...")] = False
    multiline: Annotated[
        bool | None, Flag("input", "", "values in a large text file may hold quoted line breaks")
    ] = None
    _located: Any = PrivateAttr(default=None)  # the one listing of a run

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return {"path": short}

    @field_validator("options", mode="before")
    @classmethod
    def _one_value_each(cls, value: Any) -> Any:
        return reader_options(value)

    @field_validator("delimiter", mode="before")
    @classmethod
    def _named_delimiter(cls, value: Any) -> Any:
        return _DELIMITER_NAMES.get(value.lower(), value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> Input:
        sources = sum(source is not None for source in (self.path, self.table, self.query))
        if sources > 1 or not (sources or self.format):
            raise InputError("Give one of path, table and query, or a format with its options.")
        return self

    @property
    def description(self) -> str:
        return self.path or self.table or self.query or f"{self.format} source"


class Join(Input):
    on: dict[Text, Text]  # the predictions' key columns, and this table's
    columns: Annotated[list[Text], Many] | None = None
    where: Text | None = None

    @field_validator("on", mode="before")
    @classmethod
    def _same_names(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {name: name for name in as_list(value)}


def reader_options(given: Any) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, value in as_pairs(given, "--option takes a name, '=' and a value."):
        if options.setdefault(key, value) != value:
            raise InputError(f"The option {quoted(key)} is given twice. Keep one --option for it.")
    return options
