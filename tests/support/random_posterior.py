"""A small size-spectrum posterior that uses every kind of prior and observation."""

import numpy as np
from plain_spectrum import random_sea

from calibrate.posterior.density import Posterior
from calibrate.posterior.parameters import ParameterSpace
from calibrate.posterior.priors import Prior, VariancePrior
from calibrate.posterior.sources import OutputSeries
from calibrate.posterior.time_series import TimeSeries
from shoalfit.sea.process import SeaProcess

YEARS, SPECIES = 4, 3


def random_posterior(seed, spin_up, abundance="ln_r_max", gamma=False):
    """Two gears follow the fishing rates and one is known; their catches, biomass and SSB are all
    observed."""
    rng = np.random.default_rng(seed)
    sea, _ = random_sea(seed, species=SPECIES, no_w=35, gamma=gamma)
    effort = np.column_stack([np.full((YEARS + 1, 2), np.nan), rng.uniform(0.05, 0.2, YEARS + 1)])
    process = SeaProcess(sea, range(YEARS), effort, spin_up, {"ln_kappa", abundance, "spin_up_rate"})
    priors = {
        "ln_kappa": [Prior("normal", 25.5, 0.3)],
        "catchability": [Prior("log_normal", 1, 0.5), Prior("fixed", 1.2), Prior("uniform", 0.5, 2)] * 5,
        abundance: [Prior("normal", value, 0.3) for value in np.log(sea.species_table.R_max)],
        "spin_up_rate": [Prior("uniform", 0, 0.6)] * SPECIES,
        "fishing_rate": [Prior("uniform", 0, 0.6), Prior("log_normal", 0.2, 0.3), Prior("fixed", 0.1)]
        * YEARS,
    }
    walk = TimeSeries([VariancePrior(3, 0.2), None, None], starts_earlier=bool(seed % 2))
    space = ParameterSpace(process, priors, {"fishing_rate": walk})
    x, variances = (
        space.priors.from_quantile(rng.uniform(0.2, 0.8, space.size)),
        [[(2, 1, np.nan), (1, 1, 0.3), (2, 1, np.nan)]] * 5,
    )
    values = space.values(x)
    names, by_name = (*sea.gears, "biomass", "ssb"), process.project(process.spin_up(values, None), values)
    outputs = np.stack([by_name[name] for name in names], axis=1)
    observed = np.where(
        (outputs > 0) & (rng.random(outputs.shape) < 0.8),
        outputs * rng.lognormal(0, 0.4, outputs.shape),
        np.nan,
    )
    sources = [OutputSeries(name, name, observed[:, number]) for number, name in enumerate(names)]
    return Posterior(process, space, sources, variances), x
