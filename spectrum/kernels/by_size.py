"""Turns the packed records of a run into outputs by year, species and size, and back.

Every such output is a record times one factor by year and species, and another by species and size. A catch
by size, for example, is biomass x effort x selection.
"""

from spectrum.kernels.compile import entry_point
from spectrum.kernels.layout import Floats
from spectrum.kernels.simd import LANES, fma, lanes, splat, total


@entry_point
def unpack_by_size(
    record: Floats, fish_start: int, width: int, by_year: Floats, by_size: Floats, out: Floats
) -> None:
    """`record` has a packed row for each year, whose first species starts at `fish_start`."""
    years, species, sizes = out.shape
    for year in range(years):
        for i in range(species):
            source, target = record[year, fish_start + i * width :], out[year, i]
            factor, factors = by_year[year, i], by_size[i]
            for k in range(0, sizes & -LANES, LANES):
                target[lanes(k)] = factor * factors[lanes(k)] * source[lanes(k)]
            for k in range(sizes & -LANES, sizes):
                target[k] = factor * factors[k] * source[k]


@entry_point
def reverse_unpack_by_size(
    record: Floats,
    fish_start: int,
    width: int,
    by_year: Floats,
    by_size: Floats,
    out_bar: Floats,
    record_bar: Floats,
    by_year_bar: Floats,
    by_size_bar: Floats,
) -> None:
    """Add to `record_bar` and `by_size_bar`, and set `by_year_bar`."""
    years, species, sizes = out_bar.shape
    for year in range(years):
        for i in range(species):
            row = fish_start + i * width
            source, source_bar, bar = record[year, row:], record_bar[year, row:], out_bar[year, i]
            factor, factors, factors_bar = by_year[year, i], by_size[i], by_size_bar[i]
            sums = splat(0.0)
            for k in range(0, sizes & -LANES, LANES):
                at = lanes(k)
                source_bar[at] = fma(factor * factors[at], bar[at], source_bar[at])
                factors_bar[at] = fma(factor * source[at], bar[at], factors_bar[at])
                sums = fma(factors[at] * source[at], bar[at], sums)
            factor_bar = total(sums)
            for k in range(sizes & -LANES, sizes):
                source_bar[k] += factor * factors[k] * bar[k]
                factors_bar[k] += factor * source[k] * bar[k]
                factor_bar += factors[k] * source[k] * bar[k]
            by_year_bar[year, i] = factor_bar
