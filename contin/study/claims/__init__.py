"""From the claims of a study to their verdicts."""
