"""What became of each fit, as the cubes record it."""

from enum import IntEnum, IntFlag


class Status(IntEnum):
    pending = 0
    ok = 1
    not_applicable = 2
    insufficient_data = 3
    not_converged = 4
    failed = 5


class Implausible(IntFlag):
    """The ways in which a forecast can go beyond all precedent. A sound one has none."""

    life_expectancy_falls = 1
    life_expectancy_soars = 2
    rates_fall_with_age = 4
    rates_are_jagged = 8
    men_outlive_women = 16
    old_ages_are_absurd = 32
    intervals_are_absurd = 64


# The reasons why a cell of the grid has no window or no method at all. They are no news to a user,
# unless they leave a model with no forecast for a country.
AFTER_THE_DATA = "the jump-off year is after the data's last year"
BEFORE_THE_DATA = "the base period starts before the data's first year"
TOO_SHORT = "the base period has fewer than"
WITHIN_A_PERIOD = "the jump-off year lies within a period, so it has seen later years"
NOT_LAST = "only forecasts from each population's last year were asked for"
NOT_IN_TABLE = "the table has no forecast from this jump-off year"
OTHER_INDICATOR = "the model does not work on the indicator"
NO_WINDOW = (AFTER_THE_DATA, BEFORE_THE_DATA, TOO_SHORT, WITHIN_A_PERIOD, NOT_LAST, NOT_IN_TABLE)

# A fit keeps the status `ok` if only some of its values are impossible. Those values are NaN, and
# its reason contains these words, by which an analysis tells them from values that the model never
# gives.
IMPOSSIBLE_VALUES = "impossible values were left blank"
# Calibrated intervals with this remark in their reason are computed again by the next run.
PAST_FAILURES = "some of the past fits behind the intervals failed"
# A warning repeats a remark that has these words, after the levels that it is about.
BEYOND_EVIDENCE = "lie beyond the evidence, as too few years of past errors are known"
# A warning repeats this remark, since the follower's own data may not show the shock.
REFERENCE_SHOCKED = "the reference's last year looks like a shock, which its model ignores"
