"""The characteristic matrix Δ(λ): the one place that assembles it."""
