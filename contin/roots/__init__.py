"""Characteristic roots: found, counted and tracked. Knows characteristic matrices, not models."""
