"""Models in XPPAUT's .ode files."""
