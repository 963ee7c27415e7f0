"""A constant state between no-flux ends: each mode cos(kπx/length) has the same Δ with one more term."""
