"""What `shoalfit assess` does for a single stock."""

import logging
from pathlib import Path

from shoalfit.assessments.single.result import assess_stock


def run(path: Path, out: Path, data: Path | None) -> bool:
    """Returns whether the fit converged."""
    result = assess_stock(path, out, data)
    for warning in result.warnings:
        logging.getLogger("shoalfit").warning("%s", warning)
    print(f"{result} Wrote {out / 'report.html'}")
    return result.converged
