"""The one pseudo-arclength loop and its event location. Knows nothing of delays."""
