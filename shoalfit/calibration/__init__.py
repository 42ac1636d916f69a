"""From a run file to `inputs`, the plain values that define a run, and from those to its posterior.

`inputs` holds no paths. It is stored with the run, compared on resume, and is all that a report needs.
"""
