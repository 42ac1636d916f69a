"""Each family of fixed effects: its meaning, start and bounds, and advice for when it cannot be estimated."""

from typing import NamedTuple

import numpy as np

from assess.single.effects import FIELD_FAMILIES

_LEAST_LOG_SD = float(np.log(1e-3))
_DOWN, _UP = (-1,), (1,)


class Family(NamedTuple):
    meaning: str
    start: float
    lower: float
    upper: float
    advice: str
    is_log: bool = True
    # The directions in which it runs when some variance, or some correlation, goes to zero.
    to_zero_variance: tuple[int, ...] = ()


def _log_sd(of: str, advice: str, start: float = -0.7) -> Family:
    return Family(f"log SD of {of}", start, _LEAST_LOG_SD, 3.0, advice, to_zero_variance=_DOWN)


def _field_families(table: str, what: str, option: str) -> dict[str, Family]:
    names = FIELD_FAMILIES[table]
    switch_off = f"Hold it fixed, or set {option} to 0."
    if table == "maturity":
        advice = "If it is large, the table is at its greatest precision, 1000. Hold it fixed to accept that."
        noise = Family(
            "precision of the table of maturity, as a logit of 1000", -2.0, -12.0, 25.0, advice, False, _UP
        )
    else:
        # A smoothed table has no noise, and the likelihood keeps rising until the SD is far below 0.001.
        advice = "If it is tiny, the table is as smooth as its process. Hold it fixed to accept that."
        noise = _log_sd(f"the table of {what}", advice, -2.5)._replace(lower=-17.0)
    scale = "logit" if table == "maturity" else "log"
    return {
        names.smoothing: Family(f"log smoothness of {what}", 2.0, -12.0, 20.0, switch_off, True, _DOWN + _UP),
        names.sd: _log_sd(f"the process of {what}", switch_off, 0.0)._replace(upper=8.0),
        names.mean: Family(f"mean {scale} {what}", 0.0, -np.inf, np.inf, switch_off, table != "maturity"),
        names.noise: noise,
    }


_SEPARABLE = "Hold it fixed, or set corFlag to 2."
FAMILIES = {
    "logFpar": Family(
        "log catchability", 0.0, -np.inf, np.inf, "Share it with a neighbouring age in keyLogFpar."
    ),
    "logQpow": Family("log power of a survey", 0.0, -5.0, 3.0, "Set its entries in keyQpow to -1."),
    "logSdLogFsta": _log_sd(
        "the steps in log F", "Share it with other ages in keyVarF, or join F states in keyLogFsta."
    ),
    "logSdLogN": _log_sd(
        "recruitment or survival",
        "Share it with other ages in keyVarLogN, or share more variances in keyVarObs.",
    ),
    "logSdLogObs": _log_sd("observations", "Share it with other ages or fleets in keyVarObs."),
    "transfIRARdist": Family(
        "log distance between ages",
        *(0.0, -10.0, 3.5),
        'Share it in keyCorObs, or set the fleet\'s obsCorStruct to "ID".',
        to_zero_variance=_DOWN + _UP,
    ),
    "sigmaObsParUS": Family(
        "correlation between ages",
        0.0,
        -10.0,
        10.0,
        'Set the fleet\'s obsCorStruct to "AR".',
        is_log=False,
        to_zero_variance=_DOWN + _UP,
    ),
    "rec_pars": Family(
        "recruitment",
        *(0.0, -np.inf, np.inf),
        "The data show no such curve: set stockRecruitmentModelCode to 0.",
        is_log=False,
    ),
    "itrans_rho": Family(
        "correlation of the steps in F, as tanh⁻¹",
        *(0.5, -6.0, 6.0),
        "Set corFlag to 0, or join F states in keyLogFsta.",
        is_log=False,
        to_zero_variance=_UP,
    ),
    "logScale": Family(
        "log misreporting factor",
        *(0.0, -10.0, 10.0),
        "Share it in keyParScaledYA, and leave some survey years unscaled.",
    ),
    "logSdLogScale": _log_sd(
        "the steps in misreporting",
        "If it is tiny, misreporting is steady: use keyParScaledYA, not keyLogScale.",
        start=-1.5,
    ),
    "logitReleaseSurvival": Family(
        "logit survival of tagged fish",
        0.0,
        -15.0,
        15.0,
        "Check that the catch is in thousands.",
        is_log=False,
    ),
    "logitRecapturePhi": Family(
        "precision of the recaptures",
        *(0.0, -10.0, 12.0),
        "If it is large, the recaptures are Poisson. Hold it fixed to accept that.",
        is_log=False,
        to_zero_variance=_UP,
    ),
    "sepFalpha": Family(
        "intercept of the pattern or level of log F", 0.0, -np.inf, np.inf, _SEPARABLE, False
    ),
    "sepFlogitRho": Family(
        "autocorrelation of that pattern or level, as tanh⁻¹", 1.0, -6.0, 6.0, _SEPARABLE, False
    ),
    "sepFlogSd": _log_sd("that pattern or level", _SEPARABLE),
    "predVarObs": Family(
        "log power in the link of variance to prediction",
        *(0.0, -10.0, 3.0),
        "Set its entries in predVarObsLink to -1.",
        to_zero_variance=_DOWN,
    ),
    "logXtraSd": Family(
        "log factor on the SD of listed observations",
        *(0.0, _LEAST_LOG_SD, -_LEAST_LOG_SD),
        "Share it with other rows of keyXtraSd, or remove its rows.",
        to_zero_variance=_DOWN,
    ),
    **_field_families("stock_weight", "stock weight", "stockWeightModel"),
    **_field_families("catch_weight", "catch weight", "catchWeightModel"),
    **_field_families("maturity", "maturity", "matureModel"),
    **_field_families("natural_mortality", "natural mortality", "mortalityModel"),
}


def is_at_zero_variance(name: str, from_start: float) -> bool:
    """Whether a parameter without an estimate has run, that far from its start, to a zero variance."""
    family = FAMILIES[name.partition("[")[0]]
    return any(direction * from_start > 2 for direction in family.to_zero_variance)
