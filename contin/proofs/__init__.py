"""Proofs of finished results, in ball arithmetic. They share no numerics with the solvers."""
