"""Equilibria along one parameter."""
