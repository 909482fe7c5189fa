"""Select what the audit needs from the input. Key values stay raw: the driver reads their meaning later."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import pyarrow as pa

from fairot_spark.auditing.meaning.bands import suspect_codes
from fairot_spark.auditing.meaning.declared import DECLARED, declared_key
from fairot_spark.auditing.rows.fields import find_fields
from fairot_spark.auditing.rows.model_columns import feature_columns, names_in_table
from fairot_spark.auditing.rows.numbers import BANDED, Numbers
from fairot_spark.auditing.rows.probabilities import probability_columns
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.not_known import NO_CLUSTER
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.table import Table
from fairot_spark.engines.sql.words import INFINITY, among, number, refuse, text, trimmed
from fairot_spark.models.base import Model


def narrow(
    table: Table,
    config: CoreKeys,
    model: Model | None,
    more: Sequence[Callable[[ColumnReader], dict[str, str]]] = (),
) -> Rows:
    """With a score or a model, the rows still lack `decision` and `distance`. `more` give further columns."""
    table.frame = table.frame.fenced()
    columns = ColumnReader(table, config)
    attributes = {name: f"group{index}" for index, name in enumerate(config.attributes)}
    groups = {
        attributes[name]: columns.band(name, group.bands) if group.bands else columns.plain(name, "group")
        for name, group in config.attributes.items()
    }
    keys = columns.keys(computed=config.score_decides or model is not None)
    weights = columns.weights()
    values = weights | columns.identities()
    values |= columns.measures() if model is None else feature_columns(table, columns.numbers, model)
    for columns_of in more:
        values |= columns_of(columns)
    keys |= columns.more_keys
    if columns.label_is_number:
        del keys["label"]
    values |= probability_columns(columns.numbers, config)
    flags = {f"unmatched{index}": condition for index, (_, condition) in enumerate(table.unmatched)}
    flags |= {f"flag{index}": condition for index, (condition, _) in enumerate(table.flags)}
    flags |= {"no_cluster": f"{values['cluster']} IS NULL"} if config.cluster else {}
    flags |= columns.declared(model, weights)
    keys |= {name: f"coalesce({condition}, false)" for name, condition in flags.items()}
    rows = Rows(
        table.frame.select(**groups, **keys, **values),
        attributes,
        list(dict.fromkeys([*keys, "decision"])),
        weighted=config.weights is not None,
        single_precision=columns.single_precision,
        flags=[words for _, words in table.flags],
    )
    return rows if config.applicants is None else _selected_and_not(rows, config)


class ColumnReader:
    def __init__(self, table: Table, config: CoreKeys) -> None:
        self.table, self.config = table, config
        self.numbers = Numbers(table, config.decimal, config.unknown_in)
        self.single_precision = False
        # An analysis may set these.
        self.more_keys: dict[str, str] = {}  # which tell leaves apart
        self.label_is_number = False  # and so no key

    def plain(self, name: str, role: str) -> str:
        column = self.table.get(name, role)
        if not column.type.plain:
            raise InputError(
                f"Column {quoted(name)} is of type {column.type}, but the {role} needs one plain "
                "value per row."
            )
        return column.sql

    def number(self, name: str, role: str) -> str:
        """Parsed once, into a column: an expression that repeats the parsing takes Spark minutes to plan."""
        value = self.numbers.read(find_fields(self.table, [name], role)[0], role)
        alias = f"number{len(self.table.frame.columns)}"
        self.table.frame = self.table.frame.add(**{alias: value})
        return alias

    def band(self, name: str, edges: list[float]) -> str:
        """One number for each band: its lower edge. What looks like a code for "missing" stays itself."""
        value = self.number(name, BANDED)
        cases = [
            f"WHEN {value} < {number(edge)} THEN {number(lower)}"
            for lower, edge in zip([float("-inf"), *edges], edges)
        ]
        codes = suspect_codes(edges)
        # Most rows are settled by two comparisons.
        far = f"({value} < 0 OR {value} >= {number(min([c for c in codes if c > 0], default=float('inf')))})"
        return (
            f"CASE WHEN {far} AND {among(value, map(number, codes))} THEN {value} {' '.join(cases)} "
            f"WHEN {value} <= {INFINITY} THEN {number(edges[-1])} END"
        )

    def keys(self, computed: bool) -> dict[str, str]:
        config = self.config
        roles = {"label": config.label, "segment": config.segment, "stratum": config.strata}
        keys = {role: self.plain(name, role) for role, name in roles.items() if name is not None}
        if config.decision is not None:
            keys["recorded" if computed else "decision"] = self.plain(config.decision.column, "decision")
        return keys

    def declared(self, model: Model | None, weights: dict[str, str]) -> dict[str, str]:
        """Conditions that tell a number which was declared unknown from one that was lost."""
        config, attributes = self.config, [*self.config.attributes, *self.config.proxies]
        deciding = [config.score, config.threshold_column, config.distance]
        deciding += [config.applicants, config.selected, config.frequency_weight, config.sampling_weight]
        columns = {DECLARED: [*filter(None, deciding), *(names_in_table(self.table, model) if model else [])]}
        for name, group in config.attributes.items():
            columns[declared_key(name, attributes)] = [name] if group.bands else []
        for name, proxy in config.proxies.items():
            columns[declared_key(name, attributes)] = [*chain(*(proxy.probabilities or {}).values())]
        conditions = {}
        for key, names in columns.items():
            fields = find_fields(self.table, [name for name in names if config.unknown_in(name)], "audit")
            conditions[key] = [self.numbers.is_declared(field) for field in fields]
        if config.weights == "frequency":  # a row that stands for nobody is no loss either
            conditions[DECLARED].append(f"{weights['applicants' if config.applicants else 'weight']} = 0")
        return {key: " OR ".join(terms) for key, terms in conditions.items() if terms}

    def identities(self) -> dict[str, str]:
        columns = {}
        if self.config.id is not None:
            columns["id"] = self.numbers.known(self.table.get(self.config.id, "id"))
        if (name := self.config.cluster) is not None:
            self.plain(name, "cluster")
            field = self.table.get(name, "cluster")
            value = self.numbers.known(field)
            if field.type.kind == "text":
                blanks = [""] if self.config.unknown_in(name) == [] else NO_CLUSTER
                value = f"IF({among(f'lower({trimmed(value)})', map(text, blanks))}, NULL, {trimmed(value)})"
            columns["cluster"] = f"IF(isnan({value}), NULL, {value})" if field.type.floating else value
        return columns

    def weights(self) -> dict[str, str]:
        config = self.config
        if config.selected is not None and config.applicants is not None:
            named = {"selected": config.selected, "applicants": config.applicants}
            return {
                role: self._weight(name, "Count", ", but a count of people is a whole number.")
                for role, name in named.items()
            }
        if config.frequency_weight is not None:
            advice = ", but a frequency weight counts whole rows. For survey weights use --sampling-weight."
            return {"weight": self._weight(config.frequency_weight, "Weight", advice)}
        return {"weight": self._weight(config.sampling_weight, "Weight")} if config.sampling_weight else {}

    def _weight(self, name: str, role: str, if_fractional: str | None = None) -> str:
        value, holds = self.number(name, role.lower()), f"{role} column {quoted(name)} holds"
        advice = (
            f", but {role.lower()}s must be finite and not negative. If it means 'missing', use --unknown."
        )
        cases = f"WHEN {value} < 0 OR {value} = {INFINITY} THEN {refuse(holds, value, advice)}"
        if if_fractional is not None:
            cases += f" WHEN {value} % 1 <> 0 THEN {refuse(holds, value, if_fractional)}"
        return f"CASE WHEN isnan({value}) THEN NULL {cases} ELSE {value} END"

    def measures(self) -> dict[str, str]:
        config = self.config
        if config.score is not None:
            return self._score(config.score)
        if config.distance is None:
            return {"distance": number(1)}
        distance = self.number(config.distance, "distance")
        negative = refuse(
            f"Column {quoted(config.distance)} holds",
            distance,
            ", but a distance cannot be negative. For a signed margin use --score with --threshold 0.",
        )
        return {"distance": f"IF({distance} < 0, {negative}, abs({distance}))"}

    def _score(self, name: str) -> dict[str, str]:
        config = self.config
        named = {"score": name} | ({"threshold": config.threshold_column} if config.threshold_column else {})
        fields = {role: find_fields(self.table, [column], role)[0] for role, column in named.items()}
        columns = {role: self.numbers.read(field, role) for role, field in fields.items()}
        self.single_precision = any(field.type.kind == "float32" for field in fields.values())
        if self.single_precision and config.threshold_column:
            columns = {role: f"CAST(CAST({sql} AS FLOAT) AS DOUBLE)" for role, sql in columns.items()}
        if fields["score"].name in self.numbers.percentages and (config.threshold or 0) > 1:
            raise InputError(
                f"Column {quoted(name)} holds percentages, which are read as fractions, so the threshold "
                f"{config.threshold:g} is out of range. Write --threshold {config.threshold:g}%."
            )
        percentages = [field.name for field in fields.values() if field.name in self.numbers.percentages]
        if len(percentages) == 1 < len(fields):
            (other,) = (role for role, field in fields.items() if field.name not in percentages)
            mixed = refuse(
                f"Column {quoted(percentages[0])} holds percentages, which are read as fractions, but "
                f"{quoted(named[other])} holds",
                columns[other],
                ". Write the score and its threshold one way.",
            )
            too_large = f"{columns[other]} > 1 AND NOT isnan({columns[other]})"
            columns[other] = f"IF({too_large}, {mixed}, {columns[other]})"
        return columns


def _selected_and_not(rows: Rows, config: CoreKeys) -> Rows:
    """Each count becomes two weighted rows. `again` marks a second one, so that the census counts one."""
    too_many = refuse(
        f"Column {quoted(config.selected)} holds",
        "selected",
        f", which is more than that row's {quoted(config.applicants)}. Check which column is --selected and "
        "which --applicants.",
    )
    share = "IF(decision, selected, applicants - selected)"
    frame = rows.frame.lookup(pa.table({"decision": [True, False]}), "true").add(
        weight=f"IF(selected > applicants, {too_many}, IF(applicants >= selected, {share}, NULL))",
        again="coalesce(selected > 0 AND NOT decision, false)",
    )
    # A row without counts stays, once, for the census.
    frame = frame.where("weight > 0 OR (decision AND (weight IS NULL OR applicants = 0))")
    return replace(rows, frame=frame.drop("selected", "applicants"), keys=[*rows.keys, "again"])
