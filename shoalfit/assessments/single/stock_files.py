"""A stock from its Lowestoft files, checked against each other."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from assess.single.configuration import Configuration, default_configuration
from assess.single.stock import FEWEST_YEARS, Fleet, Integers, Stock
from calibrate.errors import InputError
from calibrate.names import listed, quoted
from shoalfit.assessments.single.biology_files import KINDS, biology_notes, check_biology, place_biology
from shoalfit.assessments.single.cfg_keys import fleets_described, read_entries
from shoalfit.assessments.single.data_frames import as_file_text
from shoalfit.assessments.single.folder import by_key, check_unused, list_folder, usual_name
from shoalfit.assessments.single.lowestoft import (
    Span,
    Survey,
    Table,
    parse_surveys,
    parse_table,
    read_stock_file,
)
from shoalfit.assessments.single.model_cfg import parse_configuration
from shoalfit.assessments.single.tag_file import parse_tags
from shoalfit.assessments.single.weights import attribute_blocks, weights_of_block, weights_of_file
from shoalfit.tables import limits
from shoalfit.tables.in_memory import held_table

_REQUIRED = ("cn", "survey", *(key for key, kind in KINDS.items() if kind.if_absent is None))


@dataclass(frozen=True)
class StockFiles:
    """A stock and its model, as read."""

    stock: Stock
    configuration: Configuration
    inputs: dict[str, str]  # the text of each file, under its usual name
    notes: list[str]  # what was assumed
    warnings: list[str]  # what was given but has no effect


def read_stock(
    folder: Path | None,
    named: Mapping[str, Path] | None = None,
    *,
    with_model: bool = True,
    surveys: Sequence[str | int] | None = None,
    ignore: Collection[str] = (),
) -> StockFiles:
    """Read a folder, with the `named` files taking the place of those with the usual names.

    `surveys` chooses some by name, or by their number in the file. `ignore` lists files to pass over.
    """
    present = [] if folder is None else list_folder(folder, ignore)
    paths = by_key(present) | dict(named or {})
    if not with_model:
        paths.pop("model", None)
        present = [path for path in present if path.suffix.lower() != ".cfg"]
    warnings = check_unused(present, paths.values(), has_model="model" in paths)
    for key in _REQUIRED:
        if key not in paths:
            fix = f'Add it, or name it in a run file: {key} = "FILE" under [stock]'
            raise InputError((folder or Path()) / usual_name(key), None, "there is no such file", fix)
    texts = {key: _text(key, path) for key, path in paths.items()}
    warnings += _check_blocks(paths, texts)

    catch = parse_table(paths["cn"], texts["cn"])
    in_file = _named_apart(parse_surveys(paths["survey"], texts["survey"]))
    weights = _weights(paths, texts, catch, in_file)
    chosen = _choose(in_file, surveys, paths["survey"])
    # A model may have rows for the chosen surveys alone, or for all. Then the others stay, and are emptied.
    described = fleets_described(read_entries(paths["model"], texts["model"])) if "model" in paths else None
    has_all_rows = len(chosen) < len(in_file) and described == 1 + len(in_file) + ("tag" in paths)
    kept = in_file if has_all_rows else chosen

    years, ages = _extent(catch, kept)
    tables = {key: parse_table(paths[key], texts[key]) for key in KINDS if key in paths}
    biology, later_biology = place_biology(tables, catch, years, ages)
    tags = parse_tags(paths["tag"], texts["tag"], years, ages) if "tag" in paths else None
    stock = Stock(years, ages, _fleets(catch, kept, weights, years, ages), biology, tags, later_biology)

    if "model" in paths:
        tags_left_out = "tag.dat" in map(str.lower, ignore)
        model = parse_configuration(paths["model"], texts["model"], stock, tags_left_out=tags_left_out)
        configuration = model.configuration
        warnings += model.warnings
    else:
        configuration = default_configuration(stock)
    for index, survey in enumerate(kept, 1):
        if all(survey is not other for other in chosen):
            stock = stock.without(index)
    if has_all_rows:  # a survey that is left out may have had the last year to itself
        stock = replace(stock, later_biology=place_biology(tables, catch, stock.years, ages)[1])
    check_biology(tables, stock, configuration)
    notes = biology_notes(tables, stock, configuration) + _model_notes(
        stock, configuration, texts.get("model")
    )
    inputs = {usual_name(key): texts[key] for key in sorted(texts)}
    return StockFiles(stock, configuration, inputs, notes, warnings)


def _text(key: str, path: Path) -> str:
    frame = held_table(path)
    return read_stock_file(path) if frame is None else as_file_text(key, path, frame)


def _model_notes(stock: Stock, configuration: Configuration, model_text: str | None) -> list[str]:
    notes = []
    if weighted := [fleet.name for fleet in stock.fleets if fleet.weights is not None and not fleet.is_empty]:
        notes.append(f"Observation weights are used for {listed(weighted)}.")
    if stock.tags is not None:
        notes.append(f"The tags of tag.dat are used (rows: {len(stock.tags.kind)}).")
    if model_text is None:
        notes.append("There is no model.cfg, so SAM's default model is used.")
    if "$fbarrange" not in (model_text or "").lower():
        youngest, oldest = configuration.fbar_ages
        notes.append(
            f"Fbar is over ages {youngest} to {oldest}, which hold the middle half of the catch weight."
        )
    return notes


def _check_blocks(paths: Mapping[str, Path], texts: Mapping[str, str]) -> list[str]:
    """Warnings about the `#'@` blocks that are not read. One that SAM would use is refused."""
    warnings = []
    for key in paths.keys() - {"model"}:
        for name, block in attribute_blocks(paths[key], texts[key]).items():
            if (key, name) == ("survey", "weight"):
                fix = "Move them to weight_2.dat for the first survey, weight_3.dat for the second, and so on"
                raise block.error("weights cannot be read from the file of surveys", fix)
            if (key, name) != ("cn", "weight"):
                warnings.append(str(block.error(f"the block #'@{name} is not used", "Remove it")))
    return sorted(warnings)


def _named_apart(surveys: list[Survey]) -> list[Survey]:
    """The surveys, with its number added to a name that is already taken."""
    names = ["Catch"]
    for survey in surveys:
        names.append(f"{survey.name} ({len(names)})" if survey.name in names else survey.name)
    return [replace(survey, name=name) for survey, name in zip(surveys, names[1:], strict=True)]


def _choose(surveys: list[Survey], wanted: Sequence[str | int] | None, path: Path) -> list[Survey]:
    if wanted is None:
        return surveys
    known: dict[str | int, Survey] = dict(enumerate(surveys, 1))
    known |= {survey.name.lower(): survey for survey in surveys}
    chosen: dict[str, Survey] = {}
    for choice in wanted:
        survey = known.get(choice.lower() if isinstance(choice, str) else choice)
        if survey is None or survey.name in chosen:
            problem = (
                f"surveys under [stock] lists {quoted(choice)}, which is not in this file or is listed twice"
            )
            fix = f"Choose among {listed([survey.name for survey in surveys], 40)}, or number them from 1"
            raise InputError(path, None, problem, fix)
        chosen[survey.name] = survey
    return list(chosen.values())


def _weights(
    paths: Mapping[str, Path], texts: Mapping[str, str], catch: Table, surveys: list[Survey]
) -> dict[str, Table]:
    """The weights of each fleet that has any, by its name."""
    fleets = [("Catch", catch), *((survey.name, survey.table) for survey in surveys)]
    numbered = {f"weight_{number}": fleet for number, fleet in enumerate(fleets, 1)}
    weights = {}
    for key in filter(lambda key: key.startswith("weight_"), paths):
        if key not in numbered:
            fix = f"Number the fleets from 1, which is the catch, to {len(fleets)}"
            raise InputError(paths[key], None, "there is no such fleet", fix)
        name, observations = numbered[key]
        weights[name] = weights_of_file(paths[key], texts[key], observations, name)
    if block := attribute_blocks(paths["cn"], texts["cn"]).get("weight"):
        if "Catch" in weights:
            raise block.error(
                f"the catch also has weights in {paths['weight_1'].name}", "Keep one of the two"
            )
        weights["Catch"] = weights_of_block(block, catch)
    return weights


def _extent(catch: Table, surveys: list[Survey]) -> tuple[Integers, Integers]:
    if len(catch.years) < FEWEST_YEARS:
        raise catch.years.line.error(
            "there are too few years", f"Give at least {FEWEST_YEARS} years of catch"
        )
    if len(catch.ages) < 2:
        raise catch.ages.line.error("there are too few ages", "Give at least two ages")
    for span in (survey.table.years for survey in surveys):
        if span.first > catch.years.last + 5 or span.last < catch.years.first:
            raise span.line.error(f"years {span} miss those of the catch, {catch.years}", "Correct the years")

    def covering(spans: list[Span]) -> Integers:
        return np.arange(min(span.first for span in spans), max(span.last for span in spans) + 1)

    years = covering([catch.years, *(survey.table.years for survey in surveys)])
    limits.check_limit(catch.years.line.path, len(years), limits.YEARS, "years")
    return years, covering([catch.ages, *(survey.table.ages for survey in surveys if not survey.is_biomass)])


def _fleets(
    catch: Table, surveys: list[Survey], weights: Mapping[str, Table], years: Integers, ages: Integers
) -> tuple[Fleet, ...]:
    fleets = []
    for survey in (Survey("Catch", 0.0, False, catch), *surveys):
        table = survey.table
        columns = ages - ages[0] - 1 if survey.is_biomass else ages  # age −1 goes in the first column
        values = table.on(years, columns)
        fleets.append(
            Fleet(
                survey.name,
                "catch" if table is catch else "biomass" if survey.is_biomass else "survey",
                years=(table.years.first, table.years.last),
                ages=(table.ages.first, table.ages.last),
                values=np.where(values > 0, values, np.nan),
                timing=survey.timing,
                weights=weights[survey.name].on(years, columns) if survey.name in weights else None,
            )
        )
    if np.isnan(fleets[0].values).all():
        raise catch.lines[0].error("no catch is above zero", "Give the catch in numbers at age")
    return tuple(fleets)
