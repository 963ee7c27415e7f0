"""Where runs end up, and how nearby ones part on the way."""
