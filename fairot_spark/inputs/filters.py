"""A `where` filter, which is Spark SQL, as a tree."""

from __future__ import annotations

import logging
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=32)
def parse_filter(where: str) -> Any:
    """SQLGlot's expression, or None if it cannot tell what Spark would make of the text."""
    import sqlglot

    logger = logging.getLogger("sqlglot")
    disabled, logger.disabled = logger.disabled, True
    try:
        trees = sqlglot.parse(where, read="spark")
    except (sqlglot.errors.SqlglotError, RecursionError):
        return None
    finally:
        logger.disabled = disabled
    return trees[0] if len(trees) == 1 else None


def columns_in(where: str) -> list[str]:
    tree = parse_filter(where)
    nodes = () if tree is None else tree.walk()
    return [".".join(part.name for part in node.parts) for node in nodes if node.key == "column"]
