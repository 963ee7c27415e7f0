"""Branches of periodic orbits in one parameter: their starts, steps, special points and ends."""
