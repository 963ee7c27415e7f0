"""Reaction-diffusion models on an interval, put to the engine mode by mode or on a grid."""
