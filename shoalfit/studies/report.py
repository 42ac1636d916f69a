"""The part of a study's report that every kind shares: which fits converged."""

from pathlib import Path

import pandas as pd

from shoalfit.pages.page import Page
from shoalfit.studies.protocol import Results, Study
from shoalfit.studies.statistics import proportion_interval


def write_report(study: Study, seed: int, results: Results, folder: Path) -> tuple[Page, str]:
    """Returns the page, and a sentence that counts the fits."""
    counts, failures = [], []
    for scenario, models in study.design.items():
        for model in models:
            outcomes = results.outcomes(scenario, model)
            failed = [(scenario, model, r + 1, o.message) for r, o in outcomes.items() if not o.converged]
            converged = len(outcomes) - len(failed)
            shares = [100 * share for share in proportion_interval(converged, len(outcomes))]
            counts += [(scenario, model, len(outcomes), converged, len(failed), *shares)] if outcomes else []
            failures += failed
    columns = ["scenario", "model", "fits", "converged", "failed", "converged_percent", "low", "high"]
    table = pd.DataFrame(counts, columns=columns)
    total, converged = table["fits"].sum(), table["converged"].sum()
    headline = f"{converged} of {total} fits converged."

    page = Page(study.title, folder, f"Up to {table['fits'].max()} replicates, seed {seed}")
    page.verdict("good" if converged == total else "warning" if converged else "bad", headline)
    study.report(results, page)
    page.section("Convergence")
    page.table("convergence", table, "Fits that converged, with a 95% interval for the percentage.", 100)
    reasons = pd.DataFrame(failures, columns=["scenario", "model", "replicate", "reason"])
    page.table("failures", reasons, "Each fit that did not converge, and why.", 10)
    page.write()
    return page, headline
