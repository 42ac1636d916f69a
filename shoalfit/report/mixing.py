"""How the sampling went: traces, rank plots, the worst-mixing quantities, and history matching."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from calibrate.results.diagnostics import FEWEST_EFFECTIVE, R_HAT_LIMIT, Diagnosis
from calibrate.results.inputs import observed_table
from calibrate.results.quantities import deciding_r_hat, draws_of
from calibrate.results.stored_run import StoredRun
from shoalfit.pages.figures import GREY, add_legend, distinct_colours, label, panel_grid, single_panel
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.fit import colour_of

WORST = 9
_MOST_POINTS = 4000  # in one panel of traces
_RANK_BINS = 10


def add_mixing(page: Page, run: StoredRun, diagnosis: Diagnosis) -> None:
    """The section on convergence: traces and rank plots of the worst quantities, and the tables."""
    r_hat = deciding_r_hat(run.layout)
    kind = "R-hat" if r_hat == "r_hat" else "nested R-hat"
    page.section(
        "Convergence",
        f"The chains pass if every {kind} is below {R_HAT_LIMIT}, every effective sample size is at least "
        f"{FEWEST_EFFECTIVE} in the bulk and in the tails, and they agree on every species.",
    )
    colours = np.resize(distinct_colours(20), len(run.completed))
    _add_log_density(page, run, diagnosis, colours)
    if diagnosis.table.empty:
        return
    table = diagnosis.table.sort_values([r_hat, "ess_bulk"], ascending=[False, True])
    fewest = table.loc[[table["ess_bulk"].idxmin()]]
    worst = pd.concat([fewest, table.drop(fewest.index)]).head(WORST)
    # With a hyphen and a space that a long title cannot be broken at.
    titles = [f"{row['name']} R\u2011hat\u00a0{row[r_hat]:.3f}" for _, row in worst.iterrows()]
    series = [draws_of(run.layout, diagnosis.draws, row) for _, row in worst.iterrows()]
    step = -(-series[0].size // _MOST_POINTS)
    iterations = diagnosis.draws.iterations

    figure, panels = panel_grid(titles, "Iteration", "Value (rates per year, stock sizes in t)", columns=3)
    for axes, values in zip(panels, series, strict=True):
        for chain, colour in zip(values, colours, strict=True):
            axes.plot(iterations[::step], chain[::step], color=colour, linewidth=0.6, alpha=0.8)
    caption = "Traces of the quantity with the fewest effective draws, then those with the largest R-hat."
    page.figure("traces", figure, f"{caption} Each chain has one colour.")

    figure, panels = panel_grid(titles, "Rank among the draws of all chains (share)", "Draws", columns=3)
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    for axes, values in zip(panels, series, strict=True):
        ranks = (rankdata(values).reshape(values.shape) - 0.5) / values.size
        for chain, colour in zip(ranks, colours, strict=True):
            axes.stairs(np.histogram(chain, edges)[0], edges, color=colour, baseline=None, linewidth=1.3)
        axes.axhline(values.shape[1] / _RANK_BINS, color="black", linestyle="--", linewidth=1)
        axes.set_ylim(bottom=0)
    page.figure("ranks", figure, "Rank plots of the same. Chains that agree all stay near the dashed line.")
    page.table("convergence", table.drop(columns="name"), "All quantities, the worst first.", 15)
    rates = pd.DataFrame(diagnosis.rates.items(), columns=["statistic", "mean_per_iteration"])
    page.table("sampler", rates, "The moves' acceptance rates and costs.")


def _add_log_density(page: Page, run: StoredRun, diagnosis: Diagnosis, colours: np.ndarray) -> None:
    phases = [diagnosis.draws] if diagnosis.in_burn_in else [run.draws(True, _MOST_POINTS), diagnosis.draws]
    iterations = np.concatenate([phase.iterations for phase in phases])
    density = np.concatenate([phase.sample_stats["lp"] for phase in phases], axis=1)
    figure, axes = single_panel("Iteration", "Log posterior density, less a constant", height=3.5)
    for chain, colour in zip(density, colours, strict=True):
        axes.plot(iterations, chain, color=colour, linewidth=0.6, alpha=0.8, marker="." * (len(chain) < 20))
    if run.burn_in:
        axes.axvspan(
            0, min(run.burn_in, iterations[-1]), color=GREY, alpha=0.12, linewidth=0, label="Burn-in"
        )
    add_legend(figure)
    page.figure("log_density", figure, "Each chain's log density. It should level off within the burn-in.")


def add_waves(page: Page, run: StoredRun) -> None:
    """The section on history matching."""
    waves = run.waves()
    if not waves:
        page.section("History matching", "No wave has finished yet.")
        return
    page.section(
        "History matching",
        "Each wave runs the model across the region not yet ruled out. The chains start from its best runs.",
    )
    numbers = np.arange(1, len(waves) + 1)
    table = pd.DataFrame([{"runs": len(wave["errors"]), **wave["summary"]} for wave in waves])
    table.insert(0, "wave", numbers)
    figure, axes = single_panel("Wave", "Share", height=3.2)
    axes.plot(numbers, table["matched_share"], "o-", label="Runs that match")
    axes.plot(numbers, table["ruled_out_share"], "s-", label="Runs the emulator rules out")
    axes.plot(numbers, table["species_alive"] / len(run.inputs["species"]), "^-", label="Species alive")
    axes.plot(numbers, table["emulator_coverage"], "x--", label="Held-out outputs the emulator covers")
    axes.set(ylim=(-0.03, 1.03), xticks=numbers[:: -(-len(waves) // 20)])
    add_legend(figure)
    page.figure("waves", figure, "The progress of the waves.")

    observed = np.isfinite(observed_table(run.inputs)).sum(axis=0) > 0
    [shown] = np.nonzero(observed.any(axis=0))
    band = np.stack([bands.quantiles(wave["errors"]) for wave in waves], axis=1)
    titles, sources = [run.inputs["species"][s] for s in shown], list(run.inputs["observations"])
    figure, panels = panel_grid(titles, "Wave", "Mean of ln observed − ln modelled")
    for axes, s in zip(panels, shown, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        for g in np.flatnonzero(observed[:, s]).tolist():
            bands.draw_band(axes, numbers.tolist(), band[:, :, g, s], label(sources[g]), colour_of(g))
        axes.set_xticks(numbers[:: -(-len(waves) // 6)])
    add_legend(figure)
    page.figure(
        "wave_errors", figure, f"The errors of each wave's runs, which should close on 0: {bands.BAND}."
    )
    page.table("waves", table, "The waves.", 100)
