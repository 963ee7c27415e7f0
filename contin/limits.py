"""Sizes past which contin refuses, or changes method. Refusals are set well above real use."""

STATES = 20_000
ROOTS = 10_000
GRID_POINTS = 4_000_000
OUTPUT_VALUES = 100_000_000

# Above this many states, Jacobians are sparse.
DENSE_STATES = 60
