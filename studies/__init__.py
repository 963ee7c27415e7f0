"""The built-in studies, one TOML file for each paper."""
