"""Turn the Gulf of Alaska inputs of Adams et al. (2022) into the tables that assessment.toml reads.

    python prepare.py SOURCE_FOLDER TABLES_FOLDER

docs/multispecies.md lists the simplifications. The single-species assessments' biomass, at the same
weights, goes to single_species_biomass.csv.
"""

import argparse
from pathlib import Path

import pandas as pd

from calibrate.store.result_files import write_csv

# From the first survey of all three species to the last age sample of arrowtooth.
YEARS = range(1990, 2016)
PLUS_GROUP = {"arrowtooth": 15, "cod": 8, "pollock": 10, "halibut": 20}
MODELLED = ["arrowtooth", "cod", "pollock"]
SURVEYS = ["bottom_trawl", "adfg_trawl"]
CELL = ["year", "species", "age"]


def grouped(frame: pd.DataFrame, species: str = "species", age: str = "age") -> pd.DataFrame:
    return frame.assign(**{age: frame[age].clip(upper=frame[species].map(PLUS_GROUP))})


def pooled(frame: pd.DataFrame, column: str, numbers: pd.DataFrame) -> pd.DataFrame:
    """The mean over the sexes, and over the ages of the plus group, weighted by numbers."""
    frame = grouped(frame.merge(numbers, on=[key for key in (*CELL, "sex") if key in frame]))
    sums = frame.assign(total=frame[column] * frame["numbers"]).groupby(CELL)[["total", "numbers"]].sum()
    return (sums["total"] / sums["numbers"]).rename(column).reset_index()


def read_numbers(source: Path) -> pd.DataFrame:
    fish = pd.read_csv(source / "assessment_numbers.csv")
    fish["numbers"] = fish["number"] * fish["unit"].map({"fish": 1, "thousands": 1000})
    halibut = pd.read_csv(source / "halibut_numbers.csv")
    share = pd.read_csv(source / "halibut_gulf_share.csv").set_index("year")["share"]
    halibut["numbers"] = (
        1000 * halibut["coastwide_thousands"] * halibut["year"].map(share).fillna(share.mean())
    )
    numbers = pd.concat([fish, halibut])
    return numbers.loc[numbers["year"].isin(YEARS), [*CELL, "sex", "numbers"]]


def biology_tables(source: Path, numbers: pd.DataFrame) -> dict[str, pd.DataFrame]:
    weights = pd.read_csv(source / "weight_at_age.csv")

    def weight(fleet: str) -> pd.DataFrame:
        return pooled(weights[weights["fleet"] == fleet], "weight_kg", numbers)

    stock = weight("population").merge(grouped(numbers).groupby(CELL, as_index=False)["numbers"].sum())
    spawning = weight("spawning").rename(columns={"weight_kg": "spawning_weight_kg"})
    maturity = pooled(pd.read_csv(source / "maturity.csv"), "proportion_mature", numbers)
    biology = stock.merge(spawning, how="left").merge(maturity, how="left")
    biology["spawning_weight_kg"] = biology["spawning_weight_kg"].fillna(biology["weight_kg"])
    biology["maturity"] = biology.pop("proportion_mature").fillna(0.0)
    biology = biology[biology["species"].isin(MODELLED)]
    biomass = (
        (biology["numbers"] * biology["weight_kg"] / 1000)
        .groupby([biology["year"], biology["species"]])
        .sum()
    )

    ration = pooled(pd.read_csv(source / "ration_derived.csv"), "ration_kg_per_year", numbers)
    caught = pd.concat([weight("fishery"), weight("trawl_fishery")]).assign(fleet="fishery")
    return {
        "biology": biology.drop(columns="numbers"),
        "external_predators": stock[stock["species"] == "halibut"],
        "ration": ration,
        "fleet_weights": caught,
        "single_species_biomass": biomass.rename("biomass_t").reset_index(),
    }


def fleet_tables(source: Path) -> dict[str, pd.DataFrame]:
    def read(name: str) -> pd.DataFrame:
        frame = pd.read_csv(source / name)
        return frame[frame["year"].isin(YEARS)]

    catch = (
        read("catch.csv")
        .groupby(["year", "species"], as_index=False)
        .agg({"catch_t": "sum", "log_sd": "mean"})
    )
    index = read("survey_index.csv")
    index = index[index["fleet"].isin(SURVEYS)].assign(
        index_t=index["value"].where(index["unit"] == "t"),
        index_numbers=1000 * index["value"].where(index["unit"] == "thousands"),
        year_fraction=index["month"] / 12,
    )
    ages = grouped(read("age_composition.csv"))
    ages = ages[ages["fleet"].isin(["fishery", *SURVEYS])].groupby(["year", "species", "fleet", "age"])
    return {
        "catch": catch.assign(fleet="fishery"),
        "survey_index": index.drop(columns=["value", "unit", "month"]),
        "age_composition": ages.agg({"proportion": "sum", "sample_size": "first"}).reset_index(),
    }


def diet_table(source: Path, numbers: pd.DataFrame) -> pd.DataFrame:
    share, predator = "proportion_by_weight", ["predator", "predator_age"]
    eaters = numbers.groupby(["species", "sex", "age"], as_index=False)["numbers"].mean()
    eaters.columns = pd.Index(["predator", "predator_sex", "predator_age", "numbers"])
    totals = grouped(eaters, *predator).groupby(predator)["numbers"].transform("sum")
    diet = pd.read_csv(source / "diet.csv").merge(eaters.assign(part=eaters["numbers"] / totals))
    diet = grouped(grouped(diet[diet["prey"].isin(MODELLED)], *predator), "prey", "prey_age")
    diet[share] *= diet["part"]
    diet = diet.groupby([*predator, "prey", "prey_age"], as_index=False)[share].sum()
    other = (1 - diet.groupby(predator)[share].sum()).reset_index().assign(prey="other")
    return pd.concat([diet, other]).astype({"prey_age": "Int64"}).sort_values(predator, kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path)
    parser.add_argument("tables", type=Path)
    folders = parser.parse_args()
    numbers = read_numbers(folders.source)
    tables = biology_tables(folders.source, numbers) | fleet_tables(folders.source)
    for name, table in (tables | {"diet": diet_table(folders.source, numbers)}).items():
        write_csv(table, folders.tables / f"{name}.csv")


if __name__ == "__main__":
    main()
