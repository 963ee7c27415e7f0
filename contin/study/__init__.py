"""Study files, claims and their verdicts."""
