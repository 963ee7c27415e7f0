"""Bifurcations of equilibria in two parameters, and their codimension-two points."""
