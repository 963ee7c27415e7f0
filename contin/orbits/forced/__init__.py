"""Models with seasons or pulses: finding their periodic solutions, and their R0."""
