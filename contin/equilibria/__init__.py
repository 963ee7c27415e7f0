"""Equilibria: finding them all, branches, normal forms, bifurcation curves and stability charts."""
