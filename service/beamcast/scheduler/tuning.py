"""The numbers that steer the scheduler. Those without a derivation come from a search on 38.901 urban macro cells."""

from typing import NamedTuple

# The ascent

PAIRS, BOLDNESS = 3, 1.5  # of L-BFGS, and a factor on its usual scale
FIRST_PRICE = 0.54  # the first beams avoid other users' paths this much, for each antenna and user
POWER_PRICE, FIRST_STEP = 5.0, 1.4  # the preconditioner's ridge over the price of power, and the first step's scale
REFRESHES = (0, 4, 16)  # the steps at which the preconditioner is formed; then at each multiple of the last
MOST_ANTENNAS_TO_PRECONDITION, RANK_TO_PRECONDITION = 256, 6
SOFTNESS, FIRST_SOFTNESS, HARDENING = (
    0.3,
    1.1,
    0.7,
)  # of the minimum: in the end, more for new beams, and how that fades
MULTIPLIER_STEP, LEAST_LOG_WEIGHT = 0.87, 7.0
LONGEST_STEP, BACKTRACK, MOST_TRIES = 1.5, 0.35, 4  # the first, over the length of the beams
SETBACK = 0.005  # a step may lose this much, as the multipliers move anyway

# The search


class Effort(NamedTuple):
    first_steps: int  # before the first promise
    aimed_steps: int  # between two promises, for 4 groups and 24 users
    worth_going_on: float  # times the share in hand: where the multipliers promise that much, further rounds follow
    mends: int  # further rounds where a promise is worse than was expected


COLD, WARM = Effort(8, 8, 1.25, 1), Effort(1, 2, 1.6, 0)  # a controller's time counts into its estimates' age
WORTH_AIMING = 1.03  # times the share that is in hand
MOST_CLIMBS, MOST_LAYOUTS, MOST_PROMISES = 12, 3, 5
ENOUGH_ROOM = 0.012  # what rounding and the promise's own noise may take
# The gain of the last steps may go on for so many more; and the third comes on top
LATELY, STEPS_AHEAD, LEAST_HOPE = 3, 4, 0.003
# A first guess at a car's spread: the first times its paths' concentration, less the second
SPREAD_DB, STEADY_SPREAD_DB = 3.2, 0.7
FIRST_RATE = 0.8  # bits an element, until the first promise tells better
NARROW_MCS = 2  # a small demand is narrowed until it fills this MCS, which leaves steps in both directions
DEEP_FADE = 0.03  # of a user's mean SNR: such subbands do not count towards a grant's width
MOST_ROTATIONS = 8  # of the groups on a track, that are tried to avoid such fades
NEW_WIDTH = 1.3  # a layout is changed where some grant should be this many times wider or narrower
# Fewer layers are tried under this rate and this slope of the room by the power. With few layers, turns pay sooner.
FEW_LAYERS, JAMMED_SLOPES, JAMMED_RATE = 3, (0.25, 0.06), 1.5
QOS_HOPE = 0.06  # a few subbands are cheap to try

# The promise

SHIFTS, DRAWS = 12, 12  # whole tiles; each draw is also taken with its sign turned
STEADY_POWER = 0.25  # paths turn but keep their power, so their error spreads the SINR this share less than a Gaussian
HEAVY_TAIL = 0.8  # deviations, times τ⁴ z²: an old estimate also misses how the paths themselves have changed
DEEP_NULLS_DB, DEEP_LOSS_DB = 0.5, 4.0  # where the error costs the second or more, nulls fill in: z times the first
