"""The numbers that lowering, the kernel and the simulation agree on."""

# Operations on values alone. Conditions are 1, 0, or NaN for undefined.
ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATE, POWER, MODULO, COPY = range(8)
EXP, LOG, SQRT, SIN, COS, TAN, TANH, ARCTAN, ABS, FLOOR, MINIMUM, MAXIMUM = range(8, 20)
LESS, AT_MOST, EQUAL, AND, OR, NOT, SELECT = range(20, 27)

# Further operations of a tape.
LOAD, STOCK, NOW, FIELD, SENDER, SELF, INDEX, ORDINAL, ARGUMENT, STORE = range(27, 37)
SKIP_UNLESS, ENTRY, LOOKUP, ALIVE, SCAN, PICK, CALL, COMPARE, COMPARE_TIME = range(37, 46)
PEEK, NUMBERED, KEY, HOLDS, QUANTILE, LINK_WEIGHT, BATCH = range(46, 53)

# Further operations of a series.
LINEAR, SQUARE, GAP, SIGN, ANCHOR, KNOT, BLEND, SPREAD, SUM, LEAST = range(53, 63)

# Draws. On a tape each is an operation of its own.
(
    UNIFORM, CHANCE, INTEGERS, EXPONENTIAL, NORMAL, LOGNORMAL, GAMMA, BETA, TRIANGULAR, WEIBULL,
    PARETO, RAYLEIGH, LAPLACE, LOGISTIC, GUMBEL, CHISQUARE, STANDARD_T, POISSON, BINOMIAL,
    GEOMETRIC, NEGATIVE_BINOMIAL,
) = range(63, 84)  # fmt: skip

# Aggregates. WINNER is a ref to the member with the least value, ANYONE one to a random member.
COUNT, TOTAL, SMALLEST, WINNER, ANYONE = range(5)

# Triggers. Those from GUARD on watch a condition. EXPOSURE is a hazard that varies continuously.
# A MESSAGE is never armed: a message or a population's shared hazard sets it off.
AFTER, EVERY, AT, RATE, MESSAGE, GUARD, BECOMES, EXPOSURE, FORBIDDEN, STOP = range(10)

# Within one order of an instant.
SAMPLES, TIMERS, MESSAGES, CONDITIONS = range(4)
CLASSES = 4

TALLY_READER, TRIGGER_READER, ISLAND_READER, SPOT_READER = range(4)  # what reads a cell
NEW_FLOWS, NEW_CONSTANTS, ALL_NEW = 1, 2, 3  # bits for what a change means to an island

CREATE, DESTROY, DESTROY_WHERE, MOVE, LINK, UNLINK, REWIRE = range(7)  # the executive's operations
SET_CELLS, POPULATE, CONNECT = range(3)  # the steps that set up an entity
ANY_VALUE, FINITE, NUMBER, STRING, REF = range(5)  # what a variable must be given
REST, PLUS, AHEAD, DUE, WITHOUT, OBSERVE = range(6)  # changes to a queue, or to observations
LENGTH, HEAD, LEAST_KEY, SUM_OF_KEYS = range(4)  # a queue's cells; a Ref has the first two
MOST_OBSERVED = HEAD  # observations have the same cells, with their greatest in place of a head

# Continuous states: a stock, a hazard's integral, an opaque function's value, a sliding weight,
# a delayed signal, and what a fixed step holds. A stock that follows its series while others in its
# island take fixed steps counts as an integral.
LEVEL, INTEGRAL, CALLED, WEIGHT, PLAYED, HELD = range(6)

AUTO, TAYLOR, RADAU, EULER, RK4 = range(5)

# A threshold's cells, and the side that means sliding along it. MARK is how far from zero the gap
# may be and still count as zero: positive for the step's end, negative for all along the step.
SIDE, MARK, LEFT_WAS, RIGHT_WAS = range(4)
THRESHOLD_CELLS = 4
SLIDING = 2.0

# What the kernel asks of Python.
POLL, RUN_ACTION, CALL_FUNCTION, BUILD_LINKS, IMPLICIT_STEP = range(5)

READ, WRITE, SEND, CREATE_BY, FIELD_OF = range(5)  # what a Python action uses a name for

# Why `run_until` returned.
REACHED, BUFFERS_FULL, STOPPED, FAILED = range(4)

(
    NO_FAULT, HOST_ERROR, ZENO, BROKEN_INVARIANT, UNDEFINED, NEGATIVE_DELAY, NEGATIVE_HAZARD,
    BAD_PERIOD, BLOW_UP, STALLED, BAD_CHANCES, BAD_COUNT, NOT_A_REF, NOT_A_MEMBER, EMPTY_QUEUE,
    TOO_MANY_ENTITIES, OUT_OF_MEMORY, ENDLESS_FORWARDING, CHATTERING, TOO_MANY_SAMPLES,
    ACCUMULATING, WRONG_SORT, OUT_OF_RANGE, BAD_RADIUS, BAD_WEIGHT, BAD_NEWCOMERS,
    ENDLESS_MEETING, BAD_DELAY, BELOW_ZERO,
) = range(29)  # fmt: skip

# Every value is a float. Refs and strings lie in ranges that no model's numbers reach:
# a ref is NOBODY + REF_UNIT * (slot + SLOTS * generation), a string FIRST_STRING + STRING_UNIT * n.
NOBODY = 2.0**900
REF_UNIT = 2.0**848
SLOTS = 2**25
FIRST_STRING = 2.0**902
STRING_UNIT = 2.0**870
LARGEST_NUMBER = 2.0**800  # of those that a field may bring; above it lie spoilt refs and strings
MOVED = 2.0**40  # added to the index in a member's path, once for each prime in its name

INSTANT = 1e-12  # times within this relative distance of an instant's first are that instant
OVERDRAFT = 1e-9  # this little below the floor of a stock is taken for rounding
EPSILON = 2.0**-52
ROUNDING = 4 * EPSILON  # two sides this close, relatively, differ by rounding alone
