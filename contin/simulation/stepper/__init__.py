"""Compiling and driving jitcdde's stepper."""
