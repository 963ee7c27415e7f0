"""Study files, claims and their verdicts, scans, and the report."""
