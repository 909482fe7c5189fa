"""What a test's gaps are measured in. Any other unit is an amount's own."""

RATE, RANK, AUC, RELATIVE = "rate", "rank", "auc", "relative"
IN_POINTS = (None, RATE, RANK, AUC)  # these run from 0 to 1, and are shown times 100


def units_of(column: str) -> str:
    return f"units of {column}"
