"""Sizes past which contin refuses, or changes method. Refusals are set well above real use."""

STATES = 20_000
COUPLINGS = 300_000  # the states in each equation, summed: the entries of the Jacobians
DELAYED_STATES = 500_000  # states times distinct delays
ROOTS = 10_000
GRID_POINTS = 4_000_000
OUTPUT_VALUES = 100_000_000

# Above this many states, Jacobians are sparse.
DENSE_STATES = 60
