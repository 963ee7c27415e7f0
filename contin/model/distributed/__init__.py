"""Distributed delays: from `integral` and `memory` terms to kernels, and from those to reads of the past."""
