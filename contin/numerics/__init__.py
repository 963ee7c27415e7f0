"""The one Newton driver, step control and linear solve. Knows nothing of delays."""
