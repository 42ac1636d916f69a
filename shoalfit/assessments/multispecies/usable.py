"""Which of a study's stored fits its summaries can use."""

import re
from collections import Counter

import numpy as np

from assess.multispecies.faults import NEAR_ZERO, Faults, fault_name
from shoalfit.studies.protocol import Outcome

# A stored message blames this many parameters at most.
MOST_MESSAGES = 3
# Beyond this, the 95% interval of a stock's size reaches over ten times higher and lower than its estimate.
LARGEST_SCALE_ERROR = np.log(10) / 1.96
_BLAME = re.compile(r"(\w+)\[.*?\] = (\S+) is (?:on its|unidentified)")
_ERRORS_OF = {"recruits": "recruitment", "first_year_numbers": "first_year_numbers"}


def _from_message(outcome: Outcome) -> Faults:
    """The first release stored no counts of faults, only a message that names the first few."""
    blamed = _BLAME.findall(outcome.message)
    counts: Counter[str] = Counter()
    for name, log_estimate in blamed:
        if name in _ERRORS_OF:
            at_zero = np.nanmin(np.asarray(outcome.values[_ERRORS_OF[name]])) < NEAR_ZERO - 1
        else:
            at_zero = float(log_estimate) < np.log(NEAR_ZERO)
        counts[fault_name(name, bool(at_zero))] += 1
    # The faults that the message had no room for may include an unidentified scale, which runs far away.
    scale = 1 + np.median(np.asarray(outcome.values["biomass"]), axis=0)
    if len(blamed) >= MOST_MESSAGES and scale.max() > 1 / NEAR_ZERO:
        counts["other_faults"] += 1
    return Faults(**counts)


def is_usable(outcome: Outcome) -> bool:
    """Whether the fit is at a minimum that fixes the stocks' sizes, with only the allowed faults."""
    if not outcome.values.get("stationary"):
        return False
    if outcome.values.get("scale_error", 0.0) > LARGEST_SCALE_ERROR:  # the first release did not store it
        return False
    if "other_faults" not in outcome.values:
        return _from_message(outcome).usable
    return Faults(**{name: int(np.asarray(outcome.values[name])) for name in Faults._fields}).usable
