"""Formulas as people type them: the one safe parser."""
