"""The updates of a chain, one module each. Every `step` is a job from a point and randomness to a new point
and a tally. Proposal sizes come in as arguments; `tuning` sets them."""
