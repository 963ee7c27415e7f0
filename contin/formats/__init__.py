"""Models to and from text, TOML, XPPAUT, LaTeX and Python files."""
