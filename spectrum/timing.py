"""A season, as weights on a year's steps. A time of year is a share of it, from 0 to 1."""

from functools import lru_cache

import numpy as np

from spectrum.physiology import Floats

Season = tuple[float, float]  # its start and its end; it runs over the new year if the end comes first


@lru_cache
def season_weights(season: Season | None, steps: int) -> Floats:
    """The factor on each step's recruits that confines them to the season, and keeps their yearly total."""
    if season is None:
        return np.ones(steps)
    start, end = season
    if not (0 <= start < 1 and 0 < end <= 1 and start != end):
        raise ValueError(
            f"a season needs two different times of year, such as [0.2, 0.4], not {list(season)}"
        )
    edges = np.linspace(0, 1, steps + 1)
    spans = [(start, end)] if start < end else [(start, 1.0), (0.0, end)]
    inside = np.sum([np.diff(np.clip(edges, *span)) for span in spans], axis=0)
    return np.asarray(inside / inside.mean())
