"""Where in a box of two parameters an equilibrium is stable."""
