"""One file for each kind of observation: its keys, its table, its prediction and its figure.

`kind.py` has the interface, and `kinds.py` the list.
"""
