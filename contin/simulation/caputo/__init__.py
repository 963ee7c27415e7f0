"""Time integration with Caputo derivatives."""
