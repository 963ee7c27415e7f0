"""Sizes of files and formulas past which the readers refuse. Each is set well above real use."""

FILE_BYTES = 2_000_000
FORMULA_CHARACTERS = 250_000
# Brackets within brackets. Each level takes a few of the 1,000 frames that Python allows.
NESTING = 100
# Levels of a formula with its definitions written out. symengine crashes at some thousands.
DEPTH = 200
# Numbers, names and operations in one formula, and in a whole model, with definitions written out.
FORMULA_TERMS = 250_000
MODEL_TERMS = 5_000_000
# Steps taken in expanding the user's functions, which cost far more than copying a definition.
FUNCTION_STEPS = 500_000
# Tokens that LaTeX macros write out, in a whole text.
MACRO_TOKENS = 500_000
# Of anything but a plain number. symengine works out (2*x)^n in exact integers.
POWER = 1_000
