"""Whether the chains have converged, and how well the model fits."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.results import disagreement, quantities
from calibrate.results.disagreement import Disagreement
from calibrate.results.inputs import observed_table
from calibrate.results.quantities import FEWEST_DRAWS
from calibrate.results.stored_run import Draws, StoredRun

R_HAT_LIMIT = 1.01  # Vehtari et al. (2021), as is the next
FEWEST_EFFECTIVE = 400
DIVERGENCE_LIMIT = 0.01
LOWEST_SECOND_STAGE = 0.4  # the share of approximate trajectories that the exact model should accept
MOST_DRAWS = 6000  # longer runs are thinned to this, to bound memory; that can only lower an effective size
_MOST_NAMED = 3  # parameters, in one message
_SETTLED_ITERATIONS = 200  # after the burn-in: chains that are still apart by then are unlikely to meet


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a run, and what it rests on."""

    draws: Draws  # after burn-in, or of the burn-in if there are too few of those
    in_burn_in: bool
    table: pd.DataFrame  # see `convergence_table`
    fit: pd.DataFrame  # species by source: the root-mean-square error in log about the median fit
    rates: dict[str, float]  # each statistic's mean for an iteration of the latest phase
    split_species: list[str]  # on which the chains have settled in different places
    problems: list[str]  # clauses; empty if the chains have converged
    advice: str  # sentences on what would help, if there are problems
    warnings: list[str]  # clauses on the model's approximation, which do not decide the verdict


def diagnose(run: StoredRun) -> Diagnosis:
    """Judge a run whose chains have started."""
    in_burn_in = _is_in_burn_in(run)
    draws = _judged_draws(run, in_burn_in)
    rates = _rates(run)
    table = quantities.convergence_table(run.layout, draws)
    fit = _fit(run, draws)
    if in_burn_in:
        problems = ["there are no draws after the burn-in yet"]
        return Diagnosis(draws, True, table, fit, rates, [], problems, _LONGER * run.is_finished, [])
    species = disagreement.split_species(run.layout, draws)
    parameters = disagreement.split_parameters(run.layout, draws)
    problems = [
        *_mixing_problems(table, quantities.deciding_r_hat(run.layout)),
        *_mode_problems(species, parameters),
        *_sampler_problems(rates, len(run.completed)),
    ]
    advice = _advice(run, parameters) if problems else ""
    return Diagnosis(draws, False, table, fit, rates, species, problems, advice, _warnings(run, rates))


def has_converged(run: StoredRun) -> bool:
    """Whether `diagnose` would find no problem. It stops at the first, so it is quick while there are any."""
    if _is_in_burn_in(run) or _sampler_problems(_rates(run), len(run.completed)):
        return False
    layout = run.layout
    draws = _judged_draws(run, in_burn_in=False)
    for labels, values in quantities.judged_draws(layout, draws):
        some = pd.DataFrame(quantities.measures(layout, labels[0]["variable"], values))
        if _mixing_problems(some, quantities.deciding_r_hat(layout)):
            return False
    return not (disagreement.split_species(layout, draws) or disagreement.split_parameters(layout, draws))


def _is_in_burn_in(run: StoredRun) -> bool:
    return len(run.stored_iterations(warm_up=False)) < FEWEST_DRAWS


def _judged_draws(run: StoredRun, in_burn_in: bool) -> Draws:
    return run.draws(warm_up=in_burn_in, most=max(MOST_DRAWS, 50 * len(run.completed)))


def _rates(run: StoredRun) -> dict[str, float]:
    sampling = [totals for totals, done in zip(run.totals, run.completed, strict=True) if done > run.burn_in]
    sums = pd.DataFrame(sampling or run.totals).sum()
    return {
        str(name): float(value / sums["iterations"]) for name, value in sums.items() if name != "iterations"
    }


def _mixing_problems(table: pd.DataFrame, r_hat: str) -> list[str]:
    label = "R-hat" if r_hat == "r_hat" else "nested R-hat"
    failures = {
        f"{label} is {R_HAT_LIMIT} or more": table[r_hat] >= R_HAT_LIMIT,
        f"the effective sample size is below {FEWEST_EFFECTIVE}": table["ess_bulk"] < FEWEST_EFFECTIVE,
        f"the effective sample size of the tails is below {FEWEST_EFFECTIVE}": (
            table["ess_tail"] < FEWEST_EFFECTIVE
        ),
    }
    return [
        f"{failure} for {fails.sum()} of {len(table)} quantities"
        for failure, fails in failures.items()
        if fails.any()
    ]


def _mode_problems(species: list[str], parameters: list[Disagreement]) -> list[str]:
    problems = []
    if species:
        problems.append(
            f"the chains have settled in different modes, or mix very slowly, for {', '.join(species)}"
        )
    if parameters:
        problems.append(f"different chains put {'; '.join(map(str, parameters[:_MOST_NAMED]))}")
    return problems


def _sampler_problems(rates: dict[str, float], chains: int) -> list[str]:
    problems = []
    if rates.get("diverging", 0) >= DIVERGENCE_LIMIT:
        problems.append(f"{rates['diverging']:.1%} of trajectories diverged (raise nuts' target_acceptance)")
    if chains == 1:
        problems.append("a single chain cannot reveal other modes (use --chains 4)")
    return problems


_LONGER = "To go on, run the same command with a larger --iterations."


def _advice(run: StoredRun, parameters: list[Disagreement]) -> str:
    if not parameters or min(run.completed) - run.burn_in < _SETTLED_ITERATIONS:
        return _LONGER * run.is_finished
    advice = (
        "More iterations are unlikely to bring the chains together. Decide which values of "
        f"{parameters[0].name} are plausible, and give it a narrower prior or a fixed value, or add "
        "observations that tell them apart. Then start again with a new --out."
    )
    if not any(move["kind"] == "nuts" for move in run.inputs["moves"]):
        advice += ' If the model has gradients, a move with kind = "nuts" also mixes far faster.'
    return advice


def _warnings(run: StoredRun, rates: dict[str, float]) -> list[str]:
    found = []
    trajectories = [move for move in run.inputs["moves"] if move["kind"] == "nuts"]
    for number, move in enumerate(trajectories, 1):
        accepted = rates.get("nuts_acceptance" if number == 1 else f"nuts_{number}_acceptance", 1.0)
        if move.get("approximate") and accepted < LOWEST_SECOND_STAGE:
            found.append(
                f"the exact model accepts only {accepted:.0%} of the approximation's trajectories, so the "
                "chains often stand still (remove approximate = true from nuts)"
            )
    if rates.get("wrongly_forbidden", 0) > 0:
        count = sum(totals.get("wrongly_forbidden", 0) for totals in run.totals)
        found.append(
            f"the approximation failed at {count:.0f} plausible point{'s' * (count > 1)} that the exact "
            "model allows, so the draws may miss part of the posterior (remove approximate = true from nuts)"
        )
    return found


def _fit(run: StoredRun, draws: Draws) -> pd.DataFrame:
    if not len(draws.iterations):
        return pd.DataFrame()

    def median(values: np.ndarray) -> np.ndarray:
        recent = values[:, values.shape[1] // 2 :] if draws.iterations[0] <= run.burn_in else values
        # Some hundreds are plenty for a median, which copies its input.
        return np.median(recent[:, :: recent.shape[1] // 500 + 1], axis=(0, 1))

    sources, species = list(run.inputs["observations"]), run.inputs["species"]
    with warnings.catch_warnings(action="ignore"):  # series without observations
        if "residual" in draws.sample_stats:
            series = run.layout["observations"]["gear"], run.layout["observations"]["species"]
            squares, counts = np.zeros((2, len(sources), len(species)))
            np.add.at(squares, series, median(draws.sample_stats["residual"]) ** 2)
            np.add.at(counts, series, 1)
            mean_square = squares / counts
        else:  # a version 1 run, whose sources are all plain series
            errors = np.log(observed_table(run.inputs) / median(draws.posterior["fitted"]))
            mean_square = np.nanmean(errors**2, axis=0)
    return pd.DataFrame(np.sqrt(mean_square).T, index=species, columns=sources)
