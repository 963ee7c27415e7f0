"""States that vary in space: the model written out on a spectral grid, which is refined until it suffices."""
