"""The one place that runs jitcdde."""
