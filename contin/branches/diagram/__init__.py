"""Every branch of a model's equilibria along one parameter."""
