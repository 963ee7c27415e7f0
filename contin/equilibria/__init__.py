"""Equilibria: solving for one, listing all, carrying them to other parameters, and choosing among them."""
