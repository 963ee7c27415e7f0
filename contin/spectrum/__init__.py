"""Characteristic roots of a linear delay system. Knows matrices and delays, not models."""
