"""Periodic orbits: collocation, Floquet multipliers and branches."""
