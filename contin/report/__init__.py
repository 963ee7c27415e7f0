"""Running studies, and writing their reports."""
