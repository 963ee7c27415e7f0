"""Opening saved results: as dicts, or alive. Nothing here runs code from a file."""
