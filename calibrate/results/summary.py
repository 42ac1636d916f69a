"""The plain-text account of a run, for the end of `calibrate` and for `status`."""

import time

from calibrate.progress import duration, wave_line
from calibrate.results.diagnostics import Diagnosis, diagnose
from calibrate.results.stored_run import StoredRun
from calibrate.store.files import Tree
from calibrate.store.lock import holder


def status_lines(run: StoredRun) -> list[str]:
    """What `shoalfit status` prints."""
    stage = "burn-in" if min(run.completed, default=0) < run.burn_in else "sampling"
    stage = "finished" if run.is_finished else stage if run.completed else "history matching"
    job = holder(run.folder.path)
    activity = f", running as {job}" if job else "" if run.is_finished else ", not running"
    lines = [f"Stage: {stage}{activity}", *(_timing_lines(run, run.checkpoint) if run.checkpoint else [])]
    if run.completed:
        return lines + result_lines(run, diagnose(run))
    waves, most = run.waves(), run.inputs["history_matching"]["waves"]
    lines.append(f"Iterations: 0 of {run.iterations}. Waves: {len(waves)} of at most {most}")
    return lines + [wave_line(number, wave["summary"]) for number, wave in enumerate(waves, 1)]


def _timing_lines(run: StoredRun, checkpoint: Tree) -> list[str]:
    running, saving = checkpoint["seconds"]["running"], checkpoint["seconds"]["saving"]
    age, pace = max(time.time() - checkpoint["saved_at"], 0), checkpoint["seconds_per_iteration"]
    last = (
        f"Last checkpoint: {duration(age)} ago, after {duration(running)} of running, "
        f"{saving / max(running, 1e-9):.2%} of it spent saving"
    )
    if run.is_finished:
        return [last]
    left = "not known yet"
    if pace:
        left = f"about {duration(pace * sum(max(run.iterations - each, 0) for each in run.completed))}"
        if run.until_converged:
            left += ", or less if the chains converge"
    elif done := sum(len(wave["errors"]) for wave in checkpoint["waves"].values()):
        most = run.inputs["history_matching"]["waves"] * run.inputs["history_matching"]["runs"]
        left = f"up to about {duration(running * (most - done) / done)} of history matching, then the chains"
    return [last, f"Time left: {left}"]


def result_lines(run: StoredRun, diagnosis: Diagnosis) -> list[str]:
    """The length, the rates, the convergence and the fit of a run whose chains have started."""
    fewest, most = min(run.completed), max(run.completed)
    chains = len(run.completed)
    lines = [
        f"Iterations: {fewest}{f' to {most}' * (most > fewest)} of {run.iterations} in "
        f"{f'each of {chains} chains' if chains > 1 else 'one chain'}; the first {run.burn_in} are burn-in",
        *_stopping_lines(run),
        *_rate_lines(diagnosis.rates),
        *_convergence_lines(diagnosis),
    ]
    if len(diagnosis.fit):
        lines += ["", "Fit: root-mean-square error of log observations"]
        lines.append(diagnosis.fit.to_string(float_format="%.2f", na_rep="-"))
    lines += [f"\nWarning: {warning}." for warning in diagnosis.warnings]
    if not diagnosis.problems:
        return [*lines, "", "The chains pass the checks of convergence."]
    lines += ["", "Warning: the chains have not converged:", *(f"  - {each}" for each in diagnosis.problems)]
    return [*lines, f"Do not use these results in advice. {diagnosis.advice}".strip()]


def _stopping_lines(run: StoredRun) -> list[str]:
    if not run.until_converged:
        return []
    if run.until_converged["reached"]:
        return [f"The run stopped when it had converged. Its limit was {run.until_converged['limit']}."]
    return [] if run.is_finished else ["The run will stop sooner if it converges."]


def _rate_lines(rates: dict[str, float]) -> list[str]:
    if not rates:
        return []
    suffix, runs = "_acceptance", max(rates["model_runs"], 1e-9)
    moves = [f"{name.removesuffix(suffix)} {rate:.0%}" for name, rate in rates.items() if suffix in name]
    lines = [
        f"Acceptance rates: {', '.join(moves)}",
        f"Model runs: {rates['model_runs']:.0f} an iteration; {rates['failed_runs'] / runs:.2%} failed and "
        f"were rejected, {rates['fallback_runs'] / runs:.2%} fell back on a literal spin-up",
    ]
    if "diverging" in rates:
        lines.append(
            f"Divergences: {rates['diverging']:.2%} of trajectories, "
            f"which take {rates['n_steps']:.0f} steps on average"
        )
    return lines


def _convergence_lines(diagnosis: Diagnosis) -> list[str]:
    table = diagnosis.table
    if not len(table):
        return []
    note = " (burn-in draws)" if diagnosis.in_burn_in else ""
    note += f" (one draw in {diagnosis.draws.stride})" if diagnosis.draws.stride > 1 else ""
    lines = []
    for column, label in (("r_hat", "R-hat"), ("r_hat_nested", "Nested R-hat, which decides")):
        if column in table:
            worst = table.iloc[int(table[column].argmax())]
            lines.append(
                f"{label}{note}: median {table[column].median():.3f}, "
                f"largest {worst[column]:.4f} for {worst['name']}"
            )
    for column, label in (("ess_bulk", "bulk"), ("ess_tail", "tail")):
        fewest = table.iloc[int(table[column].argmin())]
        lines.append(
            f"Effective sample size ({label}){note}: median {table[column].median():.0f}, "
            f"smallest {fewest[column]:.0f} for {fewest['name']}"
        )
    return lines
