"""The files of a tiny made-up assessment: hake that eat sprat."""

RUN = """
[multispecies]
[multispecies.species.hake]
[multispecies.species.sprat]
[multispecies.predators.hake]
other_food_t = 1000
"""
YEARS, AGES, SPECIES = (2001, 2002, 2003), (1, 2, 3), {"hake": 1.0, "sprat": 0.01}


def write_bay(folder):
    cells = [(year, species) for year in YEARS for species in SPECIES]
    tables = {
        "biology": ["year,species,age,weight_kg,maturity"]
        + [f"{y},{s},{a},{SPECIES[s] * a},{(a - 1) / 2}" for y, s in cells for a in AGES],
        "ration": ["species,age,ration_kg_per_year"] + [f"hake,{a},{2 * a}" for a in AGES],
        "catch": ["year,species,fleet,catch_t,log_sd"] + [f"{y},{s},trawl,{y - 1900},0.1" for y, s in cells],
        "survey_index": ["year,species,fleet,index_numbers,log_sd,year_fraction"]
        + [f"{y},{s},research,5000,0.3,0.5" for y, s in cells],
        "age_composition": ["year,species,fleet,age,proportion,sample_size"]
        + [f"{y},{s},trawl,{a},{p},50" for y, s in cells for a, p in zip(AGES, (0.2, 0.5, 0.3), strict=True)],
        "diet": ["year,predator,predator_age,prey,proportion_by_weight"]
        + [
            f"{y},hake,{a},{prey},{p}"
            for y in YEARS
            for a in AGES
            for prey, p in (("sprat", 0.25), ("other", 0.75))
        ],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (folder / "run.toml").write_text(RUN)
    return folder / "run.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
