"""JSON Lines, or one JSON array. The fields come from the file's head, and values are read as text."""

from __future__ import annotations

import json
from collections.abc import Collection
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StringType, StructField, StructType

from fairot_spark.base.charsets import decode
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import fold
from fairot_spark.config.schema import Input
from fairot_spark.engines.spark.failures import refuse
from fairot_spark.inputs.files import HEAD_BYTES, File

_FILES_SNIFFED = 20


def _records(text: str, whole: bool, name: str) -> list[Any]:
    decoder, position = json.JSONDecoder(), 0
    records: list[Any] = []
    while rest := text[position : position + 1]:
        if rest in " \t\r\n,[]\x1a":
            position += 1
            continue
        try:
            record, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            if whole or not records:
                raise InputError(f"Line {error.lineno} of {quoted(name)} is not JSON: {error.msg}.") from None
            break
        records.append(record)
    return records


def _type_of(values: list[Any]) -> DataType:
    if objects := [value for value in values if isinstance(value, dict) and value]:
        keys = dict.fromkeys(key for record in objects for key in record)
        return StructType(
            [StructField(key, _type_of([record.get(key) for record in objects])) for key in keys]
        )
    return ArrayType(StringType()) if any(isinstance(value, list) for value in values) else StringType()


def read_json(
    spark: SparkSession, spec: Input, options: dict[str, str], files: list[File], wanted: Collection[str]
) -> DataFrame:
    records = []
    for file in files[:_FILES_SNIFFED]:
        head = file.head()
        text, encoding = decode(head, file.path, spec.encoding)
        records += _records(text, len(head) < HEAD_BYTES, file.path)
    schema = _type_of(records)
    if not isinstance(schema, StructType):
        raise InputError(f"{quoted(files[0].path)} holds no JSON objects. Write one object per line.")
    if len({fold(name) for name in schema.names}) < len(schema.names):
        twice = next(a for a in schema.names for b in schema.names if a != b and fold(a) == fold(b))
        raise InputError(f"{quoted(files[0].path)} spells the key {quoted(twice)} in two ways. Use one.")
    paths = [file.uri for file in files]
    is_array = text.lstrip().startswith("[")
    if not is_array and not text.lstrip().partition("\n")[0].rstrip().endswith("}"):
        raise InputError(
            f"{quoted(files[0].path)} spreads an object over several lines. Write one object per line."
        )
    if encoding == "UTF-8" or is_array:
        reading = {"multiLine": str(is_array), "mode": "FAILFAST", "primitivesAsString": "true"}
        reading |= {} if encoding.startswith("UTF") else {"encoding": encoding}
        reader = spark.read.options(**(options | reading))
        frame = reader.schema(schema).json(paths)
        seen = {fold(name) for name in frame.columns}
        unseen = [name for name in wanted if not seen & {fold(name), fold(name.split(".")[0].split("[")[0])}]
        if unseen and (len(head) == HEAD_BYTES or len(files) > _FILES_SNIFFED):
            # A key that first appears past the head is worth the scan that finds it.
            return spark.read.options(**(options | reading)).json(paths)
        return frame
    # Spark's JSON reader cannot split lines in other encodings; its CSV reader can.
    parsing = {"encoding": encoding, "multiLine": "true", "sep": "\x01", "quote": "\x02"}
    lines = spark.read.options(**(options | parsing)).schema("_line string").csv(paths)
    line = F.btrim(F.col("_line"), F.lit(" \t\r\ufeff"))
    parsed = F.when(F.json_object_keys(line).isNull(), refuse("The line", line, " is not a JSON object."))
    record = parsed.otherwise(F.from_json(line, schema)).alias("_record")
    return lines.where(line != "").select(record, "*").select("_record.*", "*").drop("_record", "_line")
