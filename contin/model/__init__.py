"""Models, their compiled derivatives and readers, and the Newton solve for one equilibrium."""
