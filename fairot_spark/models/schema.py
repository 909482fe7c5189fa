"""The keys of a model file."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fairot_spark.base.text import as_text
from fairot_spark.config.strict import Keyword, Number, Strict, Text

FORMAT_VERSION = 1
Positive = Annotated[Number, Field(gt=0)]
Step = tuple[Literal["add", "subtract", "multiply", "divide"], Number]
Norm = Annotated[
    Literal["1", "2", "inf"], BeforeValidator(lambda v: str(as_text(v)).lower().replace("infinity", "inf"))
]


class Indicator(Strict):
    """A feature that is 1 where a column has one value, and 0 elsewhere."""

    column: Text
    equals: bool | float | str

    @property
    def text(self) -> str:
        return str(as_text(self.equals))


class Combinations(Strict):
    features: list[Text]
    values: list[list[Number]]


class CostKeys(Strict):
    norm: Norm = "2"
    scales: dict[Text, Positive] = Field(default_factory=dict)
    covariance: list[list[Number]] | None = None
    fixed: list[Text] = Field(default_factory=list)
    penalty: Positive | None = None
    discrete: dict[Text, list[Number]] = Field(default_factory=dict)
    one_hot: dict[Text, list[Text | None]] = Field(default_factory=dict)
    combinations: dict[Text, Combinations] = Field(default_factory=dict)
    allowed: dict[Text, list[tuple[Any, Any]]] = Field(default_factory=dict)


class GroupCosts(Strict):
    column: Text
    costs: dict[Text, CostKeys]


class CostFile(CostKeys):
    by_group: GroupCosts | None = None


class ModelFile(Strict):
    type: str
    format_version: int = FORMAT_VERSION
    favorable: Annotated[Literal["high", "low"], Keyword] = "high"
    features: list[Text] = Field(default_factory=list)
    vector: Text | None = None
    vector_sizes: dict[Text, int] = Field(default_factory=dict)
    indicators: dict[Text, Indicator] = Field(default_factory=dict)
    cost: CostFile = Field(default_factory=CostFile)


class ScaledFile(ModelFile):
    transforms: dict[Text, list[Step]] = Field(default_factory=dict)


class LinearFile(ScaledFile):
    coefficients: Any
    intercept: Number = 0.0
    link: Annotated[Literal["identity", "logistic"], Keyword] = "identity"
    threshold: Number | None = None
    strict: bool = False


class Coefficients(Strict):
    coefficients: dict[Text, Number]


class KernelFile(ScaledFile):
    kernel: Annotated[Literal["rbf", "polynomial"], Keyword]
    gamma: Positive = 1.0
    degree: Annotated[int, Field(ge=1)] = 3
    coef0: Number = 0.0
    support_vectors: list[list[Number]]
    dual_coefficients: list[Number]
    intercept: Number = 0.0
    threshold: Number = 0.0
    strict: bool = False
    squared: bool = False


class NeighborsFile(ScaledFile):
    points: list[list[Number]]
    labels: list[bool]
    k: Annotated[int, Field(ge=1)] = 1


class Node(Strict):
    feature: Text | None = None
    threshold: Number | None = None
    left: int | None = None
    right: int | None = None
    decision: bool | None = None


class TreeFile(ModelFile):
    nodes: list[Node]
