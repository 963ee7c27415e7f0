"""The command line."""

from contin.cli.commands import main

__all__ = ["main"]
