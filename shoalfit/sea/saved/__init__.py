"""Saved mizer models, in and out.

    R file  --reading-->  SavedModel  --to_arrays-->    spectrum's rate arrays
    R file  <--writing--  SavedModel  <--from_arrays--  spectrum's rate arrays

A saved model's tables are often stale, so no array is ever derived from them again.
"""
