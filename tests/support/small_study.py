"""A multispecies study that is quick to fit. A stored study was made from its files, so do not edit them."""

from shoalfit.assessments.multispecies.study import load

# The options that have no reference values, in one model.
STUDY = """
kind = "multispecies"
unfished_biomass = true
models.same = {}
scenarios.exact = { start = "data", sampling.noise = [], sampling.hold_out_years = 1 }
scenarios.noisy = {}

[operating_model]
years = [1, 8]
size_preference = "lognormal"
other_food = "constant"
diet = { likelihood = "root_normal", by_prey_age = true, sd = 0.005 }
projection = { years = 50, grid = ["sprat"] }

[operating_model.species.hake]
M = 0.25
first_year_numbers = [5e5, 2e5, 1.5e5, 8e4, 5e4, 6e4]
recruits = [3e5, 7e5, 4e5, 9e5, 2e5, 5e5, 6e5]
fleets.trawl = { a50 = 2.5, gamma = 0.6, f = [0.1, 0.2, 0.5, 0.7, 0.6, 0.3, 0.2, 0.2] }

[operating_model.species.hake.fleets.research]
selectivity = "double_logistic"
a50 = 1.5
gamma = 0.5
a50_descending = 4.6
gamma_descending = 0.7
q = 0.3

[operating_model.species.sprat]
mortality = "by_age"
M = [0.6, 0.45, 0.35, 0.4]
first_year_numbers = [5e7, 2e7, 1e7, 8e6]
recruits = [6e7, 3e7, 8e7, 4e7, 5e7, 9e7, 3e7]
fleets.seine = { a50 = 1.8, gamma = 0.4, f = [0.5, 0.4, 0.1, 0.1, 0.3, 0.6, 0.4, 0.2] }
fleets.acoustic = { a50 = 1.2, gamma = 0.5, q = 0.8, fixed = ["q"] }

[operating_model.predators.hake]
other_food_t = 2000
rho = { hake = 0.2, sprat = 0.7 }
size_mean = 3.2
size_sd = 1.1

[operating_model.predators.seal]
prey = ["hake"]
other_food_t = 2000
rho.hake = 0.5
size_mean = 4.5
size_sd = 1.0
"""


def small_study(folder):
    sizes = [("hake", a, 0.08 * a**2) for a in range(1, 7)] + [("sprat", a, 0.008 * a) for a in range(1, 5)]
    files = {
        "biology": ["species,age,weight_kg,maturity", *(f"{s},{a},{w},{min(a / 3, 1)}" for s, a, w in sizes)],
        "ration": [
            "species,age,ration_kg_per_year",
            *(f"{s},{a},{3 * w}" for s, a, w in sizes),
            "seal,1,900",
        ],
        "external_predators": ["species,age,numbers,weight_kg", "seal,1,200,70"],
        "fleets": [
            "species,fleet,kind,log_sd,sample_size,year_fraction",
            "hake,research,survey_numbers,0.05,2000,0.4",
            "hake,trawl,fishery,0.02,2000,",
            "sprat,seine,fishery,0.02,2000,",
            "sprat,acoustic,survey_biomass,0.05,2000,0.7",
        ],
    }
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    (folder / "study.toml").write_text(STUDY)
    return load(folder / "study.toml")
