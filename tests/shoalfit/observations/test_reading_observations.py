"""What the tables and keys of each kind can say, and what they are refused for."""

import numpy as np
import pytest
from sized_sea import A, B, SizedSea

from calibrate.errors import InputError
from shoalfit.calibration.reading import read_run

COUNTS = "year,species,length_cm,number\n2011,Cod,10,8\n2011,Cod,20,4\n2011,Cod,30,2\n2012,Cod,30,6\n"
TOTALS = "year,species,number\n2011,Cod,8\n"
BIOMASS = "year,species,biomass_t\n2011,Cod,50000\n"
WEIGHTS = "species,mean_weight_g\nCod,2000\n"
AGES = "species,age,length_cm\nCod,1,20\nCod,2,40\n"
NUMBERS = 'gear = "survey"\nmeasure = "numbers"\n'
STOCK = 'quantity = "biomass"\n'
MEAN_WEIGHT = 'quantity = "mean_weight"\ngear = "commercial"\n'
GROWTH = 'quantity = "size_at_age"\n'
SHARES = 'quantity = "length_composition"\ngear = "survey"\n'
RATES = 'quantity = "fishing_rate"\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Adds a source called `extra` to a run that has commercial catches."""
    sea = SizedSea(tmp_path_factory.mktemp("sea"), ["commercial"])
    texts = {file: (sea.folder / file).read_text() for file in ("run.toml", "species.csv", "gears.csv")}

    def read(keys, table, *edit):
        for file, text in texts.items():
            (sea.folder / file).write_text(text)
        (sea.folder / "extra.csv").write_text(table)
        section = f'[observations.extra]\nfile = "extra.csv"\nvariance.fixed = 0.1\n{keys}\n'
        sea.run_file.write_text(texts["run.toml"] + section)
        return read_run(sea.edit(*edit) if edit else sea.run_file)

    return read


def stored(problem):
    return problem.inputs["observations"]["extra"]


def test_a_class_that_straddles_a_limit_is_shared_by_length_and_an_empty_sum_is_left_out(read):
    problem = read(f"{NUMBERS}min_l = 12.5\nmax_l = 25", COUNTS)
    assert stored(problem)["values"] == {"Cod": {"2011": 0.75 * 8 + 0.5 * 4}}
    assert "extra: 1 of 2 sums have no fish" in problem.warnings[-1]


def test_a_species_without_its_own_limit_has_no_such_class(read):
    table = f"{COUNTS}2011,Sprat,5,70\n2011,Sprat,6,30\n"
    assert list(stored(read(f"{NUMBERS}max_l = {{ cod = 20 }}", table))["values"]) == ["Cod"]
    assert stored(read(f"{NUMBERS}max_l = 20", table))["values"]["Sprat"] == {"2011": 100}


def test_a_limit_can_be_a_column_of_the_species_table(read):
    assert stored(read(f'{STOCK}min_w = "w_mat"', BIOMASS))["min_w"] == {
        "Sprat": 8,
        "Whiting": 90,
        "Cod": 1500,
    }


def test_units_and_the_order_of_rows_do_not_matter(read):
    in_mm = "Species,Year,Length (mm),N\ncod,2012,300,6\ncod,2011,300,2\ncod,2011,100,8\ncod,2011,200,4\n"
    assert stored(read(SHARES, in_mm)) == stored(read(SHARES, COUNTS))
    assert stored(read(MEAN_WEIGHT, "species,weight_kg\nCod,2\n")) == stored(read(MEAN_WEIGHT, WEIGHTS))


def test_ages_can_be_chosen_and_shifted_and_blank_sizes_are_skipped(read):
    rows = stored(read(f"{GROWTH}ages = [2, 5]\nage_offset = -0.25", f"{AGES}Cod,3,\n"))["rows"]
    assert [(row["age"], row["weight_g"]) for row in rows] == [(1.75, pytest.approx(A * 40**B))]


def test_spans_are_cut_to_the_years_of_the_run(read):
    table = "species,first_year,last_year,mean_weight_g\nCod,2005,2012,2000\nCod,1990,1995,900\n"
    problem = read(MEAN_WEIGHT, table)
    assert [(row["first_year"], row["last_year"]) for row in stored(problem)["rows"]] == [(2011, 2012)]
    assert "lines 3 are outside" in problem.warnings[-1]


def test_classes_are_merged_into_equal_shares(read):
    table = "year,species,length_cm,number\n" + "".join(f"2011,Cod,{cm},5\n" for cm in range(20, 50))
    source = stored(read(f"{SHARES}classes = 3", table))
    assert source["cuts"] == {"Cod": [30, 40]}
    assert source["rows"][0]["numbers"] == [50, 50, 50]


def test_classes_that_the_model_can_never_catch_are_merged_with_their_neighbours(read):
    table = "year,species,length_cm,number\n" + "".join(f"2011,Cod,{cm},1\n" for cm in range(10, 200, 10))
    gears = "species,gear,knife_edge_size\n" + "".join(
        f"{species},{gear},{size}\n"
        for species, size in (("Sprat", 5), ("Whiting", 50), ("Cod", 200))
        for gear in ("commercial", "survey")
    )
    problem = read(f"{SHARES}cuts.Cod = [20, 50, 180]", table, None, gears, "gears.csv")
    assert stored(problem)["cuts"] == {"Cod": [50]}
    assert stored(problem)["rows"][0]["numbers"] == [4, 15]
    assert "catches no Cod beyond the cut at 20, 180 cm" in problem.warnings[-1]
    with pytest.raises(InputError, match="no Cod of those sizes that survey catches"):
        read(f"{NUMBERS}max_l = 20", table, None, gears, "gears.csv")


def test_a_year_with_an_empty_class_is_judged_on_the_others(read):
    table = f"{COUNTS}2012,Cod,10,3\n2012,Cod,20,0\n2013,Cod,20,9\n"
    observations = read(f"{SHARES}cuts.Cod = [20, 30]", table).posterior.observations
    own = observations.source == 1
    assert observations.year[own].tolist() == [0, 0, 1]
    assert abs(observations.observed[own][-1]) == pytest.approx(np.log(6 / 3) / np.sqrt(2))


def test_rates_may_be_known_for_some_years_only(read):
    problem = read(RATES, "year,Cod,Sprat\n2011,0.5,\n2015,NA,0.2\n")
    assert stored(problem)["values"] == {"Sprat": {"2015": 0.2}, "Cod": {"2011": 0.5}}


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ('quantity = "girth"', BIOMASS, "'girth' cannot be observed. Write one of catch"),
        ("", BIOMASS, "the model has no gear 'extra'"),
        ('gear = "seine"', BIOMASS, "extra.gear.*no gear 'seine'"),
        (f'{STOCK}gear = "survey"', BIOMASS, "no gear takes the biomass"),
        (f'{STOCK}output = "ssb"', BIOMASS, "it is for a custom model"),
        (f"{STOCK}min_w = 1\nmax_l = 30", BIOMASS, "both weights and lengths"),
        (f"{STOCK}min_w = 30\nmax_w = 10", BIOMASS, "the range of Sprat is empty"),
        (f"{STOCK}min_w = -1", BIOMASS, "extra.min_w"),
        (f'{STOCK}min_w = "cutoff"', BIOMASS, "no column 'cutoff'"),
        (f"{STOCK}min_w = {{ Ling = 3 }}", BIOMASS, "'Ling' is not a species"),
        (f"{STOCK}min_w = 1e6", BIOMASS, "the model has no Cod of those sizes"),
        (f"{STOCK}time = 1.5", BIOMASS, "extra.time"),
        (f'{NUMBERS}unit = "kg"', TOTALS, "numbers have no unit"),
        (NUMBERS, BIOMASS, "no column 'number'"),
        (NUMBERS, TOTALS.replace("8", "0"), "line 2: the number is zero"),
        (NUMBERS, TOTALS.replace("8", "-8"), "line 2: the number is negative"),
        (NUMBERS, TOTALS.replace("8", ""), "it has no numbers"),
        (NUMBERS, f"{TOTALS}2011,Cod,9\n", "line 3"),
        (NUMBERS, "year,species,gear,number\n2011,Cod,trawl,8\n", "no values for the gear 'survey'"),
        (NUMBERS, COUNTS.replace("length_cm", "length"), "the unit is not stated"),
        (NUMBERS, "year,species,length_cm,number\n2011,Cod,10,8\n", "line 2: .* no width"),
        (
            NUMBERS,
            "year,species,length_cm,width_cm,n\n2011,Cod,10,5,8\n2011,Cod,12,5,8\n",
            "line 3: .*overlaps",
        ),
        (f"{NUMBERS}min_w = 10", COUNTS, "the table is by length"),
        (f"{NUMBERS}max_l = 5", COUNTS, "no fish in the range"),
        (RATES, "year,Cod\n2011,0\n", "the rate of Cod in 2011 is zero"),
        (RATES, "year,Cod\n2011,NA\n", "it has no rate"),
        (MEAN_WEIGHT, "species,mean_weight\nCod,2000\n", "mean_weight_g"),
        (MEAN_WEIGHT, WEIGHTS.replace("_g", "_kg"), "line 2.*2e\\+06 g is not between 0 and the w_max"),
        (MEAN_WEIGHT, "species,year,mean_weight_g\nCod,2011,\n", "it has no mean weights"),
        (MEAN_WEIGHT, f"{WEIGHTS}Cod,2100\n", "line 3"),
        (MEAN_WEIGHT, "species,first_year,last_year,weight_g\nCod,2015,2012,900\n", "first_year is after"),
        (MEAN_WEIGHT, "species,year,weight_g\nCod,1990,900\n", "none of its observations is in the run's"),
        (f"{MEAN_WEIGHT}min_l = 400", WEIGHTS, "the model has no Cod of those sizes"),
        (GROWTH, "species,age\nCod,1\n", "no column of sizes"),
        (GROWTH, "species,age,weight\nCod,1,200\n", "the unit is not stated"),
        (GROWTH, AGES.replace("Cod,1", "Cod,0"), "line 2: the age is not above zero"),
        (GROWTH, AGES.replace("40", "400"), "line 3: Cod weighs .* its w_inf of 1.5e\\+04 g"),
        (GROWTH, f"{AGES}Cod,2,41\n", "line 4"),
        (f'{GROWTH}species = ["Sprat"]', AGES, "no row in the table for Sprat"),
        (f"{GROWTH}ages = [5, 9]", AGES, "it has no sizes at age"),
        (SHARES, TOTALS, "no column 'length_cm'"),
        (f"{SHARES}catchability.log_normal = [1, 1]", COUNTS, "does not change the shares"),
        (f"{SHARES}cuts.Ling = [20]", COUNTS, "'Ling' is not a species"),
        (f"{SHARES}cuts.Cod = [70]", COUNTS, "no year has fish in two classes"),
    ],
)
def test_a_bad_source_is_refused(read, keys, table, message):
    with pytest.raises(InputError, match=message):
        read(keys, table)


@pytest.mark.parametrize(
    ("keys", "table"), [(f"{NUMBERS}max_l = 30", COUNTS), (GROWTH, AGES), (SHARES, COUNTS)]
)
def test_lengths_need_the_species_own_weight_at_length(read, keys, table):
    with pytest.raises(InputError, match="needs the weight at length of Cod"):
        read(keys, table, "0.22,0.008,3.05", "0.22,,", "species.csv")


@pytest.mark.parametrize(("keys", "table"), [(NUMBERS, TOTALS), (SHARES, COUNTS)])
def test_sizes_cannot_be_observed_by_a_gear_without_effort(read, keys, table):
    with pytest.raises(InputError, match="line 2: Cod is observed in 2011, but survey has no effort"):
        read(keys, table, "survey = 1e-4", "survey = 0")
