"""A model's equations, how they read the past, and their compiled derivatives."""
