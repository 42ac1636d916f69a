# Part of shoalfit, which knows by these words that no other package of this name has replaced it.
"""Age-structured stock assessment. It is used through `shoalfit assess` and `shoalfit study`."""

__all__: list[str] = []
