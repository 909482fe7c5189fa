"""Why a run in which nothing fails can be no assurance. `check --json` gives these names as they are."""

ONE_DECISION = "one_decision"
ROWS_LOST = "rows_lost"
UNEVEN_LOSSES = "uneven_losses"
UNKNOWN_GROUPS = "unknown_groups"
DATA_MISSING = "data_missing"
INPUT_CHANGED = "input_changed"
TOO_FEW_ROWS = "too_few_rows"
NOT_COMPARABLE = "not_comparable"
CONTROL_REVEALS_GROUP = "control_reveals_group"
CONTROL_FOLLOWS_OUTCOME = "control_follows_outcome"
EXTREME_VALUES = "extreme_values"
SPREADS_DIFFER = "spreads_differ"
OF_A_TEST = "test"
OF_THE_SERIES = "series"

MOST = 0.5  # to lose a larger share of the rows is a doubt
