"""CSV and TSV, read as text: no scan is spent on types, and codes keep their zeros."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from functools import reduce

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fairot_spark.base.charsets import WINDOWS, decode
from fairot_spark.base.errors import quoted
from fairot_spark.base.text import fold
from fairot_spark.config.schema import Input
from fairot_spark.engines.spark.failures import refuse
from fairot_spark.inputs.files import HEAD_BYTES, File
from fairot_spark.inputs.sniff import Layout, sniff

# Spark cannot split a file that may hold quoted line breaks. Below this size there is nothing to lose.
_WORTH_SPLITTING = 64 << 20
_BLANK = ' \t\r\n"\ufeff\x1a\xa0'


def read_delimited(
    spark: SparkSession, spec: Input, options: dict[str, str], files: list[File], wanted: Collection[str]
) -> tuple[DataFrame, Layout, list[str]]:
    """Files may differ in layout and column order: each kind is read apart, and united by name."""
    kinds: dict[tuple[object, ...], list[tuple[File, Layout]]] = defaultdict(list)
    for file in files:
        head = file.head()
        text, encoding = decode(head, file.path, spec.encoding or options.get("encoding"))
        delimiter = spec.delimiter or options.get("sep") or options.get("delimiter")
        layout = sniff(text, len(head) < HEAD_BYTES, file.path, wanted, delimiter)
        kinds[encoding, layout.delimiter, layout.escape, layout.line_end, layout.header].append(
            (file, layout)
        )
    spelling: dict[str, str] = {}
    frames, warnings = [], []
    for (encoding, *_), members in kinds.items():  # type: ignore[assignment]
        frame = _read_kind(spark, spec, options, encoding, members)
        frames.append(frame.toDF(*(spelling.setdefault(fold(name), name) for name in frame.columns)))
        warnings += [warning for _, layout in members for warning in layout.warnings]
        if encoding == WINDOWS and not spec.encoding:
            name = quoted(members[0][0].path)
            warnings.append(
                f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, set --encoding."
            )
    united = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)
    return united, next(iter(kinds.values()))[0][1], warnings


def _read_kind(
    spark: SparkSession,
    spec: Input,
    options: dict[str, str],
    encoding: str,
    members: list[tuple[File, Layout]],
) -> DataFrame:
    files, layouts = [file for file, _ in members], [layout for _, layout in members]
    layout = layouts[0]
    multiline = spec.multiline
    if multiline is None:
        multiline = (
            all(file.size < _WORTH_SPLITTING or file.compressed for file in files)
            or encoding.upper().startswith(("UTF-16", "UTF-32"))
            or any("\n" in cell or "\r" in cell for one in layouts for row in one.rows for cell in row)
        )
    usual = Counter(len(row) for row in layout.rows).most_common(1)
    named = len(layout.header)
    cells = [f"_c{index}" for index in range(max(named, usual[0][0] if usual else 0))]
    parsing = {
        "sep": layout.delimiter,
        "escape": layout.escape,
        "ignoreLeadingWhiteSpace": "true",
        "ignoreTrailingWhiteSpace": "true",
    }
    reading = {
        "encoding": encoding,
        "multiLine": str(multiline),
        "header": "true",  # skips the first row, which is never data
        "mode": "PERMISSIVE",
        "columnNameOfCorruptRecord": "_ragged",
        "columnPruning": "false",
    }
    if multiline:
        # Left to itself the parser holds to the first line's ending, and files mix them.
        reading["lineSep"] = layout.line_end
    frame = (
        spark.read.options(**(parsing | options | reading))
        .schema(", ".join(f"{name} string" for name in [*cells, "_ragged"]))
        .csv([file.uri for file in files])
    )

    # Spark cannot skip more lines, so titles, headers and empty rows are told by their content.
    def squeezed(row: list[str]) -> str:
        return "".join(row[: len(cells)]).translate(dict.fromkeys(map(ord, _BLANK)))

    not_data = {"", *(squeezed(row) for one in layouts for row in one.not_data)}
    is_data = ~F.translate(F.concat_ws("", *cells), _BLANK, "").isin(sorted(not_data))
    raw = F.col("_ragged")
    wider = ", ".join(f"{name} string" for name in [*cells, "_extra", "_more"])
    overflow = F.from_csv(F.btrim(raw, F.lit("\r\n")), F.lit(wider), parsing)
    too_long = (
        F.concat_ws(
            "",
            *cells[named:],
            F.when(raw.isNotNull(), F.concat_ws("", overflow["_extra"], overflow["_more"])),
        )
        != ""
    )
    if multiline:
        broken = raw.isNotNull() & F.concat_ws("", *cells).rlike("[\r\n]")
        advice = " opens a quote that swallows the rows after it. Close or remove the quote."
    else:
        broken = F.length(F.regexp_replace(raw, '[^"]', "")) % 2 == 1
        advice = " ends inside quotes. If values hold line breaks, set 'multiline: true' under input."
    row = F.coalesce(raw, F.concat_ws(layout.delimiter, *cells))
    extra = (
        f" has more fields than the {named} in the header. Put values that hold "
        f"{quoted(layout.delimiter)} in quotes."
    )
    keep = (
        F.when(~is_data, False)
        .when(broken, refuse("The row", row, advice))
        .when(too_long, refuse("The row", row, extra))
        .otherwise(True)
    )
    partitions = frame.columns[len(cells) + 1 :]
    names = [name or f"column {index + 1}" for index, name in enumerate(layout.header)]
    return frame.where(keep).drop(*cells[named:], "_ragged").toDF(*names, *partitions)
