"""When a number is zero but for rounding, as a share of the terms that it was made from."""

IN_FORMULA = 1e-14  # one formula: some tens of operations, each of which errs by 2e-16
IN_MATRIX = 1e-13  # a sum over states, or an eigenvalue: ten times as many
IN_SOLUTION = 1e-12  # what follows from a computed equilibrium or frequency, itself rounded
IN_PATH = 1e-9  # the same after a motion of the equilibrium: ten times the last step of Newton's method
