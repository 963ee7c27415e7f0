"""Models from text, TOML, XPPAUT and Python files."""
