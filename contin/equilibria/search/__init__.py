"""Every equilibrium of a model, with no guess."""
