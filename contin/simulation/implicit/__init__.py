"""An implicit method, for stiff equations."""
