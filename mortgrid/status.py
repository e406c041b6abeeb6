"""What became of each fit, as the cubes record it."""

from enum import IntEnum


class Status(IntEnum):
    pending = 0
    ok = 1
    not_applicable = 2
    insufficient_data = 3
    not_converged = 4
    failed = 5


# A fit keeps the status `ok` if only some of its values are impossible. Those values are NaN, and
# its reason contains these words, by which an analysis tells them from values that the model never
# gives.
IMPOSSIBLE_VALUES = "impossible values were left blank"
# Calibrated intervals with this remark in their reason are computed again by the next run.
PAST_FAILURES = "some of the past fits behind the intervals failed"
