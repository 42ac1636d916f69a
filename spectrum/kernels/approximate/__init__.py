"""A cheap approximation of the model, and its exact reverse pass. It departs from the model in three ways.

- The fish feed once a year (`years`), and grow and die in short steps at those rates (`fixed_rates`).
- The two feeding sums run on a coarser grid (`feeding`).
- A year's recruits follow from its mean eggs.

Its arrays have a layout of their own, with one species in each lane of a vector (`sheets`). For a
gradient they are in single precision.
"""
