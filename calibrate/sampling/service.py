"""Whole calibrations, from a `Problem` to the files and lines that the user gets."""

from pathlib import Path

from calibrate.errors import InputError
from calibrate.results.diagnostics import diagnose
from calibrate.results.netcdf import export
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import result_lines
from calibrate.sampling.coordinator import calibration
from calibrate.sampling.problem import Problem
from calibrate.store.result_files import write_csv
from calibrate.workers import Workers


def sample(problem: Problem, out: Path, workers: Workers) -> list[str]:
    """Run or resume the chains, write the results, and return what to tell the user."""
    with calibration(problem, out, workers) as run:
        run.prepare()
        run.match_history()
        run.sample()
        run.state.save()
        run.state.folder.check_lock()
        stored = StoredRun(out)
        export(stored, workers.stop.check)
        with workers.stop.interruptible():
            diagnosis = diagnose(stored)
        write_csv(diagnosis.table.drop(columns="name"), out / "diagnostics.csv")
    return [*result_lines(stored, diagnosis), f"The draws are in {stored.folder.posterior}."]


def find_mode(problem: Problem, out: Path, workers: Workers) -> list[str]:
    """History matching is saved as usual, so sampling can follow in the same folder."""
    from calibrate.sampling import mode

    if reason := problem.posterior.process.why_no_gradients:
        raise InputError("--mode-only", None, f"it needs gradients, but {reason}", "Leave it out, and sample")
    with calibration(problem, out, workers) as run:
        run.prepare(with_gradients=True)
        run.match_history()
        starts = {chain.point.evaluation.x.tobytes(): chain.point.evaluation for chain in run.state.chains}
        best = workers.run(mode.best_fit(run.posterior, list(starts.values())))
        return mode.write(best, run.posterior, run.state.header, out)
