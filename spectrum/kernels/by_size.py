"""Turns the packed records of a run into outputs by year, species and size, and back.

Every such output is a record times one factor by year and species, and another by species and size. A catch
by size, for example, is biomass x effort x selection.
"""

from typing import NamedTuple

from numpy import uint64

from spectrum.kernels.compile import entry_point
from spectrum.kernels.layout import Floats, Integers
from spectrum.kernels.simd import LANES, element, fma, lanes, splat, strided, total


class Lives(NamedTuple):
    """Where the species lie in a packed array: bin k of species i is at origin[i] + k stride."""

    origin: Integers
    stride: int
    first: Integers  # by species: its first bin
    end: Integers  # and one past its last


@entry_point
def unpack_by_size(record: Floats, lives: Lives, by_year: Floats, by_size: Floats, out: Floats) -> None:
    """`record` has a packed row for each year."""
    years, species, sizes = out.shape
    for year in range(years):
        for i in range(species):
            target, factor, factors = out[year, i], by_year[year, i], by_size[i]
            origin, first, end = year * record.shape[1] + lives.origin[i], lives.first[i], lives.end[i]
            whole = first + ((end - first) & -LANES)
            for k in range(first):
                target[uint64(k)] = 0.0
            for k in range(first, whole, LANES):
                source = strided(record, origin + k * lives.stride, lives.stride, LANES)
                target[lanes(k)] = factor * factors[lanes(k)] * source
            for k in range(whole, end):
                target[uint64(k)] = factor * element(factors, k) * element(record, origin + k * lives.stride)
            for k in range(end, sizes):
                target[uint64(k)] = 0.0


@entry_point
def reverse_unpack_by_size(
    record: Floats,
    lives: Lives,
    by_year: Floats,
    by_size: Floats,
    out_bar: Floats,
    record_bar: Floats,
    by_year_bar: Floats,
    by_size_bar: Floats,
) -> None:
    """Add to `record_bar`. Set `by_year_bar` and add to `by_size_bar`, unless they are empty."""
    years, species, _ = out_bar.shape
    for year in range(years):
        source, source_bar = record[year], record_bar[year]
        for i in range(species):
            bar, factor, factors = out_bar[year, i], by_year[year, i], by_size[i]
            origin, first, end, stride = lives.origin[i], lives.first[i], lives.end[i], lives.stride
            for k in range(first, end):
                source_bar[uint64(origin + k * stride)] += factor * element(factors, k) * element(bar, k)
            if by_year_bar.size:
                sums, whole = splat(0.0), first + ((end - first) & -LANES)
                for k in range(first, whole, LANES):
                    values = strided(source, origin + k * stride, stride, LANES)
                    sums = fma(factors[lanes(k)] * bar[lanes(k)], values, sums)
                by_year_bar[year, i] = total(sums)
                for k in range(whole, end):
                    by_year_bar[year, i] += factors[k] * bar[k] * source[origin + k * stride]
            if by_size_bar.size:
                for k in range(first, end):
                    by_size_bar[i, k] += factor * bar[k] * source[origin + k * stride]
