"""Age-structured stock assessment. It is used through `shoalfit assess` and `shoalfit study`."""

__all__: list[str] = []
