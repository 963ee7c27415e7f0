"""Models in TOML."""
