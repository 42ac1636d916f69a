"""A study's operating model, from a stock that is fitted first or from figures in the study's file."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from assess.single.assessment import Assessment, Estimate
from assess.single.configuration import UNUSED, Configuration
from assess.single.effects import effect_name
from assess.single.fitting import fit_stock
from assess.single.parts import Plan
from assess.single.process import Process
from assess.single.simulation import OperatingModel, cannot_simulate
from assess.single.stock import Biology, Fleet, Stock
from calibrate.errors import InputError
from shoalfit.assessments.jax_setup import prepare_for
from shoalfit.assessments.single.lowestoft import read_stock_file
from shoalfit.assessments.single.model_cfg import parse_configuration
from shoalfit.assessments.single.run_file import read_run
from shoalfit.assessments.single.stock_files import read_stock
from shoalfit.assessments.single.study_file import Figures
from shoalfit.tables.toml_files import key_error

log = logging.getLogger("shoalfit")


def read_model(path: Path, text: str, stock: Stock) -> Configuration:
    """A model.cfg of a study. Its warnings go to the log."""
    configuration, warnings = parse_configuration(path, text, stock)
    for warning in warnings:
        log.warning("%s", warning)
    return configuration


def _check_simulable(source: Path, stock: Stock, configuration: Configuration) -> None:
    if option := cannot_simulate(stock, configuration):
        problem = f"an operating model with {option} is not implemented"
        raise InputError(source, None, problem, "Simulate from a model without that option")


def fitted_stock(source: Path, data: Path | None, inputs: dict[str, str]) -> Assessment:
    """Fit the stock, and add its files to `inputs`."""
    files = read_run(source, data).files
    inputs |= files.inputs
    for warning in files.warnings:
        log.warning("%s", warning)
    _check_simulable(source, files.stock, files.configuration)
    prepare_for(files.stock, files.configuration)
    assessment = fit_stock(files.stock, files.configuration)
    if not assessment.fit.converged:
        problem = "its fit does not converge, so it cannot be an operating model"
        raise InputError(source, None, problem, " ".join(assessment.fit.verdict.messages))
    return assessment


def from_figures(path: Path, figures: Figures, data: Path | None, inputs: dict[str, str]) -> OperatingModel:
    stock = _empty_stock(figures)
    if data is not None:
        stock = replace(stock, biology=_annual_biology(data, stock, inputs))
    inputs["model.cfg"] = read_stock_file(figures.model)
    configuration = read_model(figures.model, inputs["model.cfg"], stock)
    _check_simulable(figures.model, stock, configuration)

    effects = {
        effect_name(family, key): value
        for family, row in figures.effects.items()
        for key, value in enumerate(row)
    }
    needed = Plan.of(stock, configuration).effects.names
    for name in sorted(set(needed) ^ set(effects))[:1]:
        problem = f"the model needs {name}" if name in needed else f"the model has no {name}"
        raise key_error(
            path, "operating_model.figures.effects", problem, "Give a value for each key of the model"
        )
    first_f = np.array(figures.first_f)
    if ((first_f > 0) != (configuration.f_state != UNUSED)).any():
        fix = "Give 0 for the ages that have no F state, and more for the others"
        raise key_error(path, "operating_model.figures.first_f", "it does not fit keyLogFsta", fix)
    return OperatingModel(
        stock,
        Process(configuration, effects),
        Estimate(np.array(figures.first_numbers), np.array(figures.first_numbers_log_se)),
        Estimate(first_f, np.array(figures.first_f_log_se)),
        first_scale=np.ones(len(first_f)),
    )


def _empty_stock(figures: Figures) -> Stock:
    """A stock with a 1 wherever a value is to be simulated."""
    years, ages = (np.arange(first, last + 1) for first, last in (figures.years, figures.ages))
    ones = np.ones((len(years), len(ages)))
    fleets = [Fleet("Catch", "catch", figures.years, figures.ages, ones)]
    for survey in figures.surveys:
        youngest, oldest = survey.ages or (ages[0], ages[0])
        seen = np.outer(
            (years >= survey.years[0]) & (years <= survey.years[1]), (ages >= youngest) & (ages <= oldest)
        )
        values, span = np.where(seen, 1.0, np.nan), survey.ages or (-1, -1)
        fleets.append(
            Fleet(
                survey.name, "survey" if survey.ages else "biomass", survey.years, span, values, survey.timing
            )
        )
    catch_weight = ones * figures.catch_weight
    biology = Biology(
        stock_weight=ones * figures.stock_weight,
        maturity=ones * figures.maturity,
        natural_mortality=ones * figures.natural_mortality,
        f_before_spawning=0 * ones,
        m_before_spawning=0 * ones,
        catch_weight=catch_weight,
        landed_fraction=ones,
        landing_weight=catch_weight,
        discard_weight=catch_weight,
    )
    return Stock(years, ages, tuple(fleets), biology)


def _annual_biology(folder: Path, stock: Stock, inputs: dict[str, str]) -> Biology:
    files = read_stock(folder, with_model=False)
    other = files.stock
    if not np.array_equal(other.ages, stock.ages) or not np.isin(stock.years, other.years).all():
        theirs, ours = (
            f"{s.years[0]} to {s.years[-1]} and ages {s.ages[0]} to {s.ages[-1]}" for s in (other, stock)
        )
        problem = f"it has years {theirs}, but the operating model has {ours}"
        raise InputError(folder, None, problem, "Use a stock with the same ages and all of those years")
    inputs |= files.inputs
    return other.biology.rows(stock.years - other.years[0])
