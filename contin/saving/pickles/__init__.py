"""Pickles from the release that wrote format 1, read without calling anything that they name."""
