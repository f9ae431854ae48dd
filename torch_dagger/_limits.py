"""Sizes past which input is refused at once."""

MAX_UNITS = 10_000_000
# Refinement works on dense matrices, at a cost of n³ a step.
MAX_REFINED_UNITS = 2048
