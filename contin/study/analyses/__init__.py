"""The analyses that a study can ask for, each as a section of its report."""
