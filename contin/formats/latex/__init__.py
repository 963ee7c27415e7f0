"""Names, formulas and models in LaTeX."""
