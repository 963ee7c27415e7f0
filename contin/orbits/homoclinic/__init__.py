"""Homoclinic orbits, as periodic orbits that stay at their saddle for so long that it makes no difference."""
