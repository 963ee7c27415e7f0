"""Optimal control with delays."""
