"""Roots of systems with Caputo derivatives, on the principal sheet of λ^α."""
