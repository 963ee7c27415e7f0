"""The stability chart of a constant state, with the curves of every mode."""
