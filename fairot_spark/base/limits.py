"""Sizes past which an audit is refused, so that the driver's memory stays bounded."""

GROUPS = 1_000
SEGMENTS = 5_000
STRATA = 100_000
ATTRIBUTES = 30
CONSTRAINTS = 2_000
CONSTRAINTS_UNASKED = 200  # beyond it, S and Sigma are worked out only for the methods that need them
COMPARISONS = 5_000_000
TESTS = 100_000
COMBINATIONS = 750_000
PIECES = 3_000_000
CLUSTER_SUMS = 30_000_000
ROW_PROBLEMS = 5_000  # of one test of estimated groups; past it the test runs, with no least change
SWEEP_THRESHOLDS = 200
CHALLENGERS = 50
CONTROLS, OUTCOMES, LEVELS = 30, 20, 30
REGRESSED_GROUPS = 50  # in a test with controls, or of an amount, levels or a score
TERMS, LEVELS_BY_TERMS = 2_500, 10_000_000  # of a regression, beside its largest category; and times that
CONFIG_BYTES = 1 << 20
CONFIG_VALUES = 100_000
MODEL_BYTES = 256 << 20
EXCEL_BYTES = 100 << 20
EXPANSION, EXPANDED_BYTES = 100, 256 << 20  # a workbook or a Parquet row group may pass one, but not both
EXCEL_TEXT_BYTES = 2 << 30
EXCEL_CELLS = 50_000_000
ROW_BYTES = 16 << 20  # of delimited text or JSON Lines
JSON_OBJECT_BYTES = 256 << 20  # of a file that is one object
