"""What every result can do: print, give its numbers, and be written to a file."""
