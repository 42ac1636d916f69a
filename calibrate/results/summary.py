"""The plain-text account of a run, for the end of `calibrate` and for `status`."""

import time

from calibrate.results.diagnostics import Diagnosis, diagnose
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.progress import duration, wave_line
from calibrate.store.lock import holder


def status_lines(run: StoredRun) -> list[str]:
    job, done = holder(run.folder.path), min(run.completed, default=0)
    stage = "burn-in" if done < run.burn_in else "sampling"
    stage = "finished" if run.is_finished else stage if run.completed else "history matching"
    lines = [
        f"Stage: {stage}" + (f", running as {job}" if job else "" if run.is_finished else ", not running")
    ]
    if checkpoint := run.checkpoint:
        seconds, pace = checkpoint["seconds"], checkpoint["seconds_per_iteration"]
        lines.append(
            f"Last checkpoint: {duration(max(time.time() - checkpoint['saved_at'], 0))} ago, after {duration(seconds['running'])} "
            f"of running, {seconds['saving'] / max(seconds['running'], 1e-9):.2%} of it spent saving"
        )
        if not run.is_finished:
            left = sum(max(run.iterations - each, 0) for each in run.completed)
            lines.append(f"Time left: {f'about {duration(left * pace)}' if pace else 'not known yet'}")
    if not run.completed:
        waves = run.waves()
        lines.append(
            f"Iterations: 0 of {run.iterations}. Waves: {len(waves)} of at most {run.inputs['history_matching']['waves']}"
        )
        return lines + [wave_line(number, wave["summary"]) for number, wave in enumerate(waves, 1)]
    return lines + result_lines(run, diagnose(run))


def result_lines(run: StoredRun, diagnosis: Diagnosis) -> list[str]:
    rates, table = diagnosis.rates, diagnosis.table
    counts = (
        str(run.completed[0])
        if len(set(run.completed)) == 1
        else f"{min(run.completed)} to {max(run.completed)}"
    )
    lines = [
        f"Iterations: {counts} of {run.iterations} in each of {len(run.completed)} chains; the first {run.burn_in} are burn-in"
    ]
    if rates:
        moves = [
            f"{name.removesuffix('_acceptance')} {rate:.0%}"
            for name, rate in rates.items()
            if name.endswith("_acceptance")
        ]
        runs = max(rates["model_runs"], 1e-9)
        lines.append(f"Acceptance rates: {', '.join(moves)}")
        lines.append(
            f"Model runs: {rates['model_runs']:.0f} an iteration; {rates['failed_runs'] / runs:.2%} failed and were rejected, "
            f"{rates['fallback_runs'] / runs:.2%} fell back on a literal spin-up"
        )
    if "diverging" in rates:
        lines.append(
            f"Divergences: {rates['diverging']:.2%} of trajectories, which take {rates['n_steps']:.0f} steps on average"
        )
    if len(table):
        note = " (burn-in draws)" if diagnosis.in_burn_in else ""
        note += f" (one draw in {diagnosis.draws.stride})" if diagnosis.draws.stride > 1 else ""
        worst, fewest = table.iloc[table.r_hat.argmax()], table.iloc[table.ess_bulk.argmin()]
        lines.append(
            f"R-hat{note}: median {table.r_hat.median():.3f}, largest {worst.r_hat:.4f} for {worst['name']}"
        )
        lines.append(
            f"Effective sample size (bulk){note}: median {table.ess_bulk.median():.0f}, smallest {fewest.ess_bulk:.0f} for {fewest['name']}"
        )
    if len(diagnosis.fit):
        lines += [
            "",
            "Fit: root-mean-square error of log observations",
            diagnosis.fit.to_string(float_format="%.2f", na_rep="-"),
        ]
    if diagnosis.problems:
        advice = (
            "Do not use these results in advice. To go on, run the same command with a larger --iterations."
        )
        return [
            *lines,
            "",
            "Warning: the chains have not converged:",
            *(f"  - {each}" for each in diagnosis.problems),
            advice,
        ]
    return [*lines, "", "The chains pass the checks of convergence."]
