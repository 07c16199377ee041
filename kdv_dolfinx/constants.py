"""Numbers that several packages share."""

import sys

VERSION = "0.1.0"

EPSILON = sys.float_info.epsilon
TINY = 1e-300  # keeps a quotient finite where its divisor may be 0
HUGE = 1e150  # stands for infinity, and may be squared

LAST_DIGITS = 1e-15  # no iteration or local error is brought below this

ROUND_OFF = 64 * EPSILON
"""The relative size of what some dozens of operations leave in a result."""

SINGLE_ROUND_OFF = 1e-6  # likewise in single precision, which users' data may have

SLACK = 1e-9
"""Two times, places or values this close, relative to their range, are meant to be the same."""

DIFFERENCE_STEP = 1e-7  # relative; it balances a difference quotient's truncation and round-off
SECOND_ORDER_STEP = 1e-5  # likewise for a quotient of second order

GOLDEN = 0.618034  # a share of a stretch that is in step with no period

SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

VISIBLE = 1e-2  # of a wave's size: what shows in a picture
LEAST_JUMP = 1e-3  # of the range: a jump that is named whatever the tolerance

DEFAULT_TOLERANCE = 1e-6

VISIBLE_ERROR = 1e-3
"""The relative error that a picture begins to show, which counts even without a tolerance."""

USELESS_ERROR = 0.2  # relative; no looser tolerance makes it acceptable

HIDDEN_SHARE = 1e-4
"""Of the tolerance: the most that may hide in an input, since a run can amplify it."""

LOST_SHARE = 0.1
"""Of the error aimed at: the most that any one thing which is left out on purpose may add to it."""

FORCED_SHARE = 0.1  # of the response to forcing: errors in a far smaller u do not matter

NORM_FLOOR = 0.01
"""Errors are relative to a frame's own norm, or to this share of the run's largest if more."""
