"""The spectrum of an equilibrium, and the verdict on its stability."""
