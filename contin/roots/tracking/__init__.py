"""The one root tracker: roots along a family of characteristic matrices, and their crossings."""
