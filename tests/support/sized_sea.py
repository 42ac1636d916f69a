"""Three species with year classes and uncertain growth, observed in every way, by plain loops."""

import math
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import spectrum
from shoalfit.sea.process import SeaProcess

THREE_SPECIES = Path(__file__).parents[2] / "runs" / "three_species"
SPECIES = ["Sprat", "Whiting", "Cod"]
YEARS = list(range(2011, 2021))
EARLY_YEARS, AUTOCORRELATION, DEVIATION_VARIANCE = 2, 0.3, 0.25
A, B = 0.008, 3.05  # grams = A cm^B
CUTS = {"Sprat": [8, 10], "Whiting": [16, 26], "Cod": [30, 60]}  # cm; the first ends the small fish
SURVEY_TIME = 0.75

_START = """
[model]
species = "species.csv"
gears = "gears.csv"
no_w = 30
dt = 0.25

[effort]
commercial = "estimated"
survey = 1e-4

[priors]
ln_kappa = { normal = [26, 0.2] }
spin_up_rate = { log_normal = [0.4, 0.3] }
fishing_rate = { log_normal = [0.4, 0.3] }
growth = { log_normal = [1, 0.3] }
reproduction_level = { logit_normal = [0.8, 0.5] }
recruitment_deviation = { variance.inverse_gamma = [5, 1], autocorrelation = 0.3, years_before = 2 }
ln_recruitment.species = { Sprat.normal = [24.5, 1], Whiting.normal = [20, 1], Cod.normal = [16, 1] }
"""
_FIRST_CUTS = "{ Sprat = 8, Whiting = 16, Cod = 30 }"
_SURVEY = f'gear = "survey"\ntime = {SURVEY_TIME}\n'
_BY_LENGTH = f'{_SURVEY}measure = "numbers"\n'
SECTIONS = {
    "commercial": "",
    "survey": "",
    "small": f"{_BY_LENGTH}max_l = {_FIRST_CUTS}\ncatchability.log_normal = [1, 0.5]",
    "large": f"{_BY_LENGTH}min_l = {_FIRST_CUTS}",
    "landed": 'gear = "commercial"\nmeasure = "numbers"',
    "stock": 'quantity = "biomass"\nmin_w = 10',
    "spawners": 'quantity = "ssb"\nmeasure = "numbers"\ntime = 0.25',
    "rates": 'quantity = "fishing_rate"',
    "weights": 'quantity = "mean_weight"\ngear = "commercial"',
    "ages": 'quantity = "size_at_age"',
    "lengths": f'quantity = "length_composition"\n{_SURVEY}'
    "cuts = { Sprat = [8, 10], Whiting = [16, 26], Cod = [30, 60] }",
}
ERROR_SD = dict.fromkeys(SECTIONS, 0.15) | {"commercial": 0.1, "weights": 0.05, "ages": 0.05}


def true_values(rng):
    deviations = np.empty((EARLY_YEARS + len(YEARS), 3))
    deviations[0] = rng.normal(0, math.sqrt(DEVIATION_VARIANCE / (1 - AUTOCORRELATION**2)), 3)
    for year in range(1, len(deviations)):
        deviations[year] = rng.normal(AUTOCORRELATION * deviations[year - 1], DEVIATION_VARIANCE**0.5)
    return {
        "ln_kappa": np.array(26.1),
        "ln_recruitment": np.array([24.8, 20.3, 16.3]),
        "spin_up_rate": np.array([0.3, 0.5, 0.45]),
        "growth": np.array([1.3, 0.85, 1.2]),
        "reproduction_level": np.array([0.75, 0.8, 0.85]),
        "early_recruitment_deviation": deviations[:EARLY_YEARS],
        "recruitment_deviation": deviations[EARLY_YEARS:],
        "fishing_rate": rng.lognormal(math.log(0.4), 0.3, (len(YEARS), 3)),
    }


class SizedSea:
    """Writes a run file and its tables into a folder.

    `truth` has the parameters, and `outputs` what they give. `noise` has, by source and species, the errors
    that were added to the logs.
    """

    def __init__(self, folder, sources=tuple(SECTIONS), seed=0, rest=""):
        self.folder, self.run_file = folder, folder / "run.toml"
        self._rng = np.random.default_rng(seed)
        folder.mkdir(parents=True, exist_ok=True)
        species = pd.read_csv(THREE_SPECIES / "species.csv").assign(a=A, b=B)
        species.to_csv(folder / "species.csv", index=False)
        gears = pd.read_csv(shutil.copy(THREE_SPECIES / "gears.csv", folder))
        self.model = spectrum.Model(species, gears=gears, settings=spectrum.Settings(no_w=30, dt=0.25))
        self.truth = true_values(self._rng)
        wanted = ["biomass_by_size@0", "biomass_by_size@0.25", "growth_by_size", "fishing_mortality"]
        wanted += ["catch_by_size:commercial", f"catch_by_size:survey@{SURVEY_TIME}"]
        effort = np.tile([np.nan, 1e-4], (len(YEARS) + 1, 1))
        process = SeaProcess(self.model, YEARS, effort, "steady", self.truth, wanted, EARLY_YEARS)
        self.outputs = process.project(process.spin_up(self.truth, None), self.truth)

        self.noise, text = {}, _START
        for name in sources:
            self._source = name
            rows = [{"species": each, **row} for each in SPECIES for row in getattr(self, f"_{name}")(each)]
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
            text += f'\n[observations.{name}]\nfile = "{name}.csv"\n{SECTIONS[name]}\n'
            text += f"variance.inverse_gamma = [4, {4 * ERROR_SD[name] ** 2:g}]\n"
        self.run_file.write_text(f"{text}\n{rest}")

    def edit(self, old, new, file="run.toml"):
        """An `old` of None stands for the whole file."""
        text = (self.folder / file).read_text()
        assert old is None or old in text
        (self.folder / file).write_text(text.replace(old or text, new, 1))
        return self.run_file

    def true_x(self, posterior):
        """With catchabilities of 1."""
        space = posterior.space
        values = {name: value for name, value in self.truth.items() if name in space.slices}
        return space.with_values(np.zeros(space.size), values)

    def _observed(self, species, value):
        error = self._rng.normal(0, ERROR_SD[self._source])
        self.noise.setdefault((self._source, species), []).append(error)
        return value * math.exp(error)

    def _output(self, name, species, year):
        return self.outputs[name][YEARS.index(year), SPECIES.index(species)]

    def _series(self, species, column, value_in, **more):
        return [{"year": year, **more, column: self._observed(species, value_in(year))} for year in YEARS]

    def _fish(self, output, species, year, shortest=1e-9, longest=1e9):
        """The fish of a bin are spread evenly over the log of their length."""
        total = 0.0
        for w, dw, tonnes in zip(
            self.model.w, self.model.dw, self._output(output, species, year), strict=True
        ):
            low, high = (w / A) ** (1 / B), ((w + dw) / A) ** (1 / B)
            inside = math.log(min(high, longest) / max(low, shortest)) / math.log(high / low)
            total += max(inside, 0) * tonnes * 1e6 / w
        return total

    def _surveyed(self, species, year, *lengths):
        return self._fish(f"catch_by_size:survey@{SURVEY_TIME}", species, year, *lengths)

    def _commercial(self, species):
        return self._series(species, "catch_t", lambda year: self._output("commercial", species, year))

    def _survey(self, species):
        return self._series(species, "catch_t", lambda year: self._output("survey", species, year))

    def _small(self, species):
        cut = CUTS[species][0]
        count = lambda year: self._surveyed(species, year, 1e-9, cut)  # noqa: E731
        return self._series(species, "number", count, length_cm=0, width_cm=cut)

    def _large(self, species):
        cut = CUTS[species][0]
        count = lambda year: self._surveyed(species, year, cut)  # noqa: E731
        return self._series(species, "number", count, length_cm=cut, width_cm=200)

    def _landed(self, species):
        return self._series(
            species, "number", lambda year: self._fish("catch_by_size:commercial", species, year)
        )

    def _stock(self, species):
        def tonnes(year):
            return self._output("biomass_by_size@0", species, year)[self.model.w >= 10].sum()

        return self._series(species, "biomass_t", tonnes)

    def _spawners(self, species):
        maturity = spectrum.model.parts_of(self.model).physiology.maturity[SPECIES.index(species)]

        def count(year):
            return (self._output("biomass_by_size@0.25", species, year) * maturity * 1e6 / self.model.w).sum()

        return self._series(species, "number", count)

    def _rates(self, species):
        return self._series(species, "f", lambda year: self._output("fishing_mortality", species, year))

    def _weights(self, species):
        rows = []
        for first, last in [(2011, 2011), (2012, 2012), (2013, 2016), (2018, 2020)]:
            logs = [
                math.log(1e6 * self._output("commercial", species, year))
                - math.log(self._fish("catch_by_size:commercial", species, year))
                for year in range(first, last + 1)
            ]
            grams = self._observed(species, math.exp(np.mean(logs)))
            rows.append({"first_year": first, "last_year": last, "mean_weight_g": grams})
        return rows

    def age_at(self, species, grams):
        """The geometric mean over the years."""
        egg = self.model.species_table.set_index("species").loc[species, "w_min"]
        ages = []
        for year in YEARS:
            rates = self._output("growth_by_size", species, year)
            bins = zip(self.model.w, self.model.dw, rates, strict=True)
            ages.append(sum(min(dw, grams - w) / rate for w, dw, rate in bins if w + dw > egg and w < grams))
        return math.exp(np.mean(np.log(ages)))

    def _ages(self, species):
        return [
            {"age": self._observed(species, self.age_at(species, A * cm**B)), "length_cm": cm}
            for cm in (0.7 * CUTS[species][0], *CUTS[species])
        ]

    def _lengths(self, species):
        edges = [0, *CUTS[species], 300]
        return [
            {
                "year": year,
                "length_cm": low,
                "width_cm": high - low,
                "number": self._observed(species, 7 * self._surveyed(species, year, low or 1e-9, high)),
            }
            for year in YEARS
            for low, high in pairwise(edges)
        ]
