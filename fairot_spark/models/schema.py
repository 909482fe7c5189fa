"""The keys of a model file."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fairot_spark.base.text import as_text
from fairot_spark.config.strict import Keyword, Number, Strict, Text

FORMAT_VERSION = 1
Positive = Annotated[Number, Field(gt=0)]
Step = tuple[Literal["add", "subtract", "multiply", "divide"], Number]
Level = bool | float | str
Norm = Annotated[
    Literal["1", "2", "inf"], BeforeValidator(lambda v: str(as_text(v)).lower().replace("infinity", "inf"))
]


class Indicator(Strict):
    """A feature that is 1 where a column has one value, and 0 elsewhere."""

    column: Text
    equals: Level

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
    directions: dict[Text, Annotated[Literal["up", "down"], Keyword]] = Field(default_factory=dict)
    whole: list[Text] | None = None


class GroupCosts(Strict):
    column: Text
    costs: dict[Text, CostKeys]


class CostFile(CostKeys):
    by_group: GroupCosts | None = None


class Hold(Strict):
    """A column goes this `share` of the way to a value before the model sees it."""

    value: Level | None = None  # None is missing
    share: Annotated[Number, Field(gt=0, le=1)] = 1.0
    unseen: bool = False  # for a category: the value is one that the model does not know


class ModelFile(Strict):
    type: str
    format_version: int = FORMAT_VERSION
    description: str | None = None
    favorable: Annotated[Literal["high", "low"], Keyword] = "high"
    features: list[Text] = Field(default_factory=list)
    vector: Text | None = None
    vector_sizes: dict[Text, int] = Field(default_factory=dict)
    indicators: dict[Text, Indicator] = Field(default_factory=dict)
    baselines: dict[Text, Level] = Field(default_factory=dict)
    fill: dict[Text, Level] = Field(default_factory=dict)
    cast_fill: dict[Text, Number] = Field(default_factory=dict)  # fills that take their column's type
    hold: dict[Text, Hold] = Field(default_factory=dict)
    trim_levels: bool = True
    spaces_lost: bool = False  # an underscore in a feature's name may have been a space
    threshold: Number | None = None
    strict: bool = False
    cost: CostFile = Field(default_factory=CostFile)


class Linked(ModelFile):
    """The threshold applies to link(link_slope * margin + link_offset)."""

    link: Annotated[Literal["identity", "logistic", "modified_huber", "libsvm"], Keyword] = "identity"
    link_slope: Number = 1.0
    link_offset: Number = 0.0


class ScaledFile(ModelFile):
    transforms: dict[Text, list[Step]] = Field(default_factory=dict)


class LinearFile(ScaledFile, Linked):
    coefficients: Any
    intercept: Number = 0.0


class Coefficients(Strict):
    coefficients: dict[Text, Number]


class KernelFile(ScaledFile, Linked):
    kernel: Annotated[Literal["rbf", "polynomial"], Keyword]
    gamma: Positive = 1.0
    degree: Annotated[int, Field(ge=1)] = 3
    coef0: Number = 0.0
    support_vectors: list[list[Number]]
    dual_coefficients: list[Number]
    intercept: Number = 0.0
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
    missing: Literal["left", "right"] | None = None
    decision: bool | None = None
    probability: Number | None = None


class Scaler(Strict):
    """Its steps are in the splits already, as float64 would take them."""

    columns: list[Text]  # scaled as one array
    steps: dict[Text, list[Step]]
    fill: dict[Text, Number] = Field(default_factory=dict)
    rounded: bool = True  # on float32, the steps' operands are float32 too


class TreeFile(ModelFile):
    nodes: list[Node]
    scalers: list[Scaler] = Field(default_factory=list)


class BinnedFile(ModelFile):
    codes: dict[Text, list[Number]] = Field(default_factory=dict)


class Tree(Strict):
    """One entry per node, the root first. A leaf has feature -1."""

    feature: list[int]
    split: list[float | list[int]]  # the largest value that goes left, or the codes that do
    missing_left: list[bool]
    left: list[int]
    right: list[int]
    value: list[float]
    against: list[float] | None = None  # a forest's vote for the first class


class EnsembleFile(BinnedFile):
    trees: list[Tree]
    scalers: list[Scaler] = Field(default_factory=list)
    missing: Literal["unrecorded", "nan"] | Number | None = None
    categories: dict[Text, list[Level]] = Field(default_factory=dict)
    intercept: Number = 0.0
    divisor: Positive = 1.0
    link: Annotated[Literal["identity", "logistic"], Keyword] = "identity"
    link_slope: Positive = 1.0
    precision: Annotated[Literal["single", "double"], Keyword] = "double"


class ScorecardRow(Strict):
    feature: Text
    bin: Text = ""
    points: Number


class ScorecardFile(BinnedFile):
    bins: list[ScorecardRow]
    intercept: Number = 0.0
