"""Which half of the units a row is in: the one that chooses among candidates, or the one that judges them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fairot_spark.base.draws import draws_of
from fairot_spark.base.dtypes import Mask
from fairot_spark.stats.folds import Batch


@dataclass(frozen=True)
class Halves:
    """A unit is a cluster, or else an id. Without either, rows with equal features are one."""

    features: list[str]
    unit: str | None

    def judging(self, columns: Mapping[str, Any]) -> Mask:
        draws = draws_of(np.column_stack([np.asarray(columns[name], float) for name in self.features]))
        if self.unit is not None:
            import pandas as pd

            units = pa.array(columns[self.unit], from_pandas=True).cast(pa.string())
            hashes = pd.util.hash_array(units.fill_null("").to_numpy(zero_copy_only=False), categorize=False)
            draws = np.where(units.is_valid(), hashes / 2.0**64, draws)
        return draws >= 0.5

    def choosing(self, batch: Batch) -> Batch:
        return batch.take(~self.judging(batch.columns))
