"""Bifurcation points of equilibria: their normal forms and sensitivities."""
