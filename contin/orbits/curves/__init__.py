"""Folds, period doublings and torus points of orbits, followed in two parameters."""
