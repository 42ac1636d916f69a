"""`shoalfit assess` on a multispecies run file."""

from pathlib import Path

from shoalfit.assessments.multispecies.result import assess_community


def run(path: Path, out: Path, data: Path | None) -> bool:
    """Returns whether the fit converged."""
    result = assess_community(path, out, data)
    print(f"{result}\nWrote {out / 'report.html'}")
    return result.converged
