"""The joint likelihood of a stock with any of its options, written out plainly as an oracle."""

import numpy as np
from scipy import stats
from scipy.special import expit

FIELDS = {"stock_weight": "SW", "catch_weight": "CW", "maturity": "MO", "natural_mortality": "NM"}


def plain_joint_nll(model, theta, states):
    plain = _Plain(model, theta, states)
    fleets = sum(plain.fleet(index) for index in range(len(model.stock.fleets)))
    fields = sum(plain.field(table) for table in model.configuration.processes)
    return -(plain.fishing() + plain.misreporting() + plain.numbers() + fleets + fields + plain.tags())


def mixture(errors, covariance, tails):
    root = np.linalg.cholesky(covariance)
    z = np.linalg.solve(root, errors)
    return np.log(((1 - tails) * stats.norm.pdf(z) + tails * stats.t.pdf(z, 3)) / root.diagonal()).sum()


class _Plain:
    """Each method gives the log density of one part."""

    def __init__(self, model, theta, states):
        self.stock, self.c, self.layout, self.states = model.stock, model.configuration, model.states, states
        self.effects = dict(zip(model.effects.names, theta, strict=True))
        self.tables = dict(vars(self.stock.biology))
        for table, index in self.layout.fields.items():
            field = states[index[: len(self.stock.years)]]
            self.tables[table] = expit(field) if table == "maturity" else np.exp(field)
        self.log_f = states[self.layout.f]
        self.n = np.exp(states[self.layout.n])
        self.f = np.where(self.c.f_state >= 0, np.exp(self.log_f[:, self.c.f_state]), 0)
        m = self.tables["natural_mortality"]
        self.z = self.f + m
        self.caught = self.n * self.f / self.z * (1 - np.exp(-self.z))
        before = self.tables["f_before_spawning"] * self.f + self.tables["m_before_spawning"] * m
        self.ssb = (self.n * self.tables["maturity"] * self.tables["stock_weight"] * np.exp(-before)).sum(1)

    def get(self, family, key):
        return self.effects.get(f"{family}[{key}]", 0.0)

    def fishing(self):
        c, (years, count) = self.c, self.log_f.shape
        if c.f_correlation == 3:
            level = self.log_f.mean(axis=1)
            pattern = (self.log_f - level[:, None])[:, :-1]
            alpha = np.array([self.get("sepFalpha", k) for k in range(count)])
            rho = [2 / (1 + np.exp(-2 * self.get("sepFlogitRho", k))) - 1 for k in (0, 1)]
            sd = np.exp([self.get("sepFlogSd", k) for k in (0, 1)])
            total = stats.norm.logpdf(pattern[1:], rho[0] * pattern[:-1] + alpha[:-1], sd[0]).sum()
            total += stats.norm.logpdf(level[1:], rho[1] * level[:-1] - alpha[-1], sd[1]).sum()
            return total - years * np.log(count)
        sd = np.exp([self.get("logSdLogFsta", c.f_variance[list(c.f_state).index(i)]) for i in range(count)])
        rho = np.tanh(self.get("itrans_rho", 0))
        correlation = [
            [
                1 if i == j else {0: 0, 1: rho, 2: rho ** abs(i - j), 4: 0.99}[c.f_correlation]
                for i in range(count)
            ]
            for j in range(count)
        ]
        covariance = np.outer(sd, sd) * correlation
        steps = np.diff(self.log_f, axis=0)
        if not c.f_tails:
            return stats.multivariate_normal.logpdf(steps, cov=covariance).sum()
        return sum(mixture(step, covariance, c.f_tails) for step in steps)

    def misreporting(self):
        steps = np.diff(self.states[self.layout.walks], axis=0)
        return stats.norm.logpdf(steps, scale=np.exp(self.get("logSdLogScale", 0))).sum()

    def recruits(self, y):
        s, before = self.ssb[max(y - self.stock.ages[0], 0)], self.n[y - 1, 0]
        a, b, gamma = np.exp([self.get("rec_pars", k) for k in range(3)])
        period = sum(year < self.stock.years[y] for year in self.c.recruitment_breaks)
        return {
            0: before,
            1: a * s * np.exp(-b * s),
            2: a * s / (1 + b * s),
            3: np.exp(self.get("rec_pars", period)),
            61: a / b * min(s, b),
            62: a * (before / a) ** (2 / (1 + 1 / b) - 1),
            63: b * (s + np.hypot(a, gamma / 2) - np.hypot(s - a, gamma / 2)),
        }[self.c.recruitment]

    def numbers(self):
        alive, total = self.n * np.exp(-self.z), 0.0
        variances = np.diag(np.exp([2 * self.get("logSdLogN", k) for k in self.c.n_variance]))
        for y in range(1, len(alive)):
            expected = np.append(self.recruits(y), alive[y - 1, :-1])
            expected[-1] += alive[y - 1, -1] * self.c.plus_group[0]
            total += mixture(np.log(self.n[y] / expected), variances, np.array(self.c.n_tails or 0))
        return total

    def predicted(self, i, y, a):
        c, fleet, year = self.c, self.stock.fleets[i], self.stock.years[y]
        if fleet.kind == "catch":
            log_s, walks = 0, self.states[self.layout.walks]
            if year in c.scaled_years:
                row = c.scaled_years.index(year)
                log_s = walks[row, a - 1] if walks.size else self.get("logScale", c.scale[row, a])
            return np.log(self.caught[y, a]) - log_s
        last = None if c.plus_group[i] and self.stock.ages[a] == fleet.ages[1] else a + 1
        alive = (self.n[y] * np.exp(-fleet.timing * self.z[y]))[a:last].sum()
        power = np.exp(self.get("logQpow", c.power[i, a]))
        return self.get("logFpar", c.catchability[i, a]) + power * np.log(alive)

    def sd(self, i, y, a, predicted):
        c, fleet = self.c, self.stock.fleets[i]
        alpha = self.get("logSdLogObs", c.observation_variance[i, a])
        if fleet.weights is not None and np.isfinite(weight := fleet.weights[y, a]):
            return np.sqrt(weight) if i in c.weight_is_variance else np.exp(alpha) / np.sqrt(weight)
        for row in c.extra_sd:
            if row[:3] == (i, self.stock.years[y], self.stock.ages[a]):
                return np.exp(alpha + self.get("logXtraSd", row.key))
        if c.variance_link is not None and c.variance_link[i, a] >= 0:
            beta = np.exp(self.get("predVarObs", c.variance_link[i, a]))
            return np.sqrt(np.log(1 + np.exp(alpha + (beta - 1) * predicted)))
        return np.exp(alpha)

    def ages(self, i):
        return [a for a in self.stock.columns(self.stock.fleets[i]) if i or self.c.f_state[a] >= 0]

    def correlation(self, i):
        ages = self.ages(i)
        if i in self.c.unstructured:
            key = sum(len(self.ages(j)) * (len(self.ages(j)) - 1) // 2 for j in self.c.unstructured if j < i)
            lower = np.eye(len(ages))
            for row in range(len(ages)):
                for column in range(row):
                    lower[row, column] = self.get("sigmaObsParUS", key)
                    key += 1
            product = lower @ lower.T
            return product / np.sqrt(np.outer(product.diagonal(), product.diagonal()))
        if not self.c.correlated_ages[i]:
            return np.eye(len(ages))
        gaps = np.exp([self.get("transfIRARdist", k) for k in self.c.age_distance[i]])
        place = np.array([gaps[:a].sum() for a in ages])
        return 0.5 ** np.abs(place[:, None] - place)

    def fleet(self, i):
        fleet, total = self.stock.fleets[i], 0.0
        missing = self.layout.missing[i]
        values = np.where(missing >= 0, self.states[missing], np.log(fleet.values))
        for y, row in enumerate(values):
            seen = [a for a in self.ages(i) if np.isfinite(row[a])]
            if seen and fleet.kind == "biomass":
                total += stats.norm.logpdf(row[0], *self.index(i, y))
            elif seen:
                predicted = np.array([self.predicted(i, y, a) for a in seen])
                sd = [self.sd(i, y, a, mean) for a, mean in zip(seen, predicted, strict=True)]
                kept = np.isin(self.ages(i), seen)
                covariance = np.outer(sd, sd) * self.correlation(i)[np.ix_(kept, kept)]
                total += mixture(row[seen] - predicted, covariance, self.c.fleet_tails.get(i, 0))
        return total

    def index(self, i, y):
        """The mean and SD of the log of an index without ages."""
        c, code, tables = self.c, self.c.indices.get(i, 0), self.tables
        if code in (3, 4):
            landed = tables["landed_fraction"] * tables["landing_weight"]
            weights = self.caught[y] * (tables["catch_weight"] if code == 3 else landed)[y]
            sd = np.exp([self.get("logSdLogObs", k) for k in c.observation_variance[0]])
            return np.log(weights.sum()), np.linalg.norm(sd * weights) / weights.sum()
        alive = self.n[y] * np.exp(-self.stock.fleets[i].timing * self.z[y])
        midyear = self.n[y] * np.exp(-self.z[y] / 2) * tables["catch_weight"][y]
        power = np.exp(self.get("logQpow", c.power[i, 0]))
        measured = {
            0: self.ssb[y] ** power,
            1: self.caught[y] @ tables["catch_weight"][y],
            2: (midyear @ self.f[y] / self.f[y].sum()) ** power,
            5: alive @ tables["stock_weight"][y],
            6: alive.sum(),
            10: self.f[y, c.in_fbar(self.stock.ages)].mean(),
        }[code]
        return self.get("logFpar", c.catchability[i, 0]) + np.log(measured), self.sd(i, y, 0, np.nan)

    def field(self, table):
        process, index, short = self.c.processes[table], self.layout.fields[table], FIELDS[table]
        field = self.states[index[index[:, 0] >= 0]]
        years, ages = field.shape
        precision = np.eye(field.size)
        for y, a in np.ndindex(years - 1, ages):
            is_oldest = a == ages - 1
            for graph, (applies, to) in enumerate(
                [(True, a), (not is_oldest, a + 1), (is_oldest and process.smooth_plus_group, a)]
            ):
                if applies:
                    edge = np.zeros(field.shape)
                    edge[y, a], edge[y + 1, to] = 1, -1
                    precision += np.exp(self.get(f"logPhi{short}", graph)) * np.outer(edge, edge)
        scale = "Logit" if table == "maturity" else "Log"
        mean = np.tile([self.get(f"mean{scale}{short}", k) for k in process.mean], years)
        covariance = np.exp(2 * self.get(f"logSdProc{scale}{short}", 0)) * np.linalg.inv(precision)
        observed, estimated = getattr(self.stock.biology, table), self.tables[table]
        if table == "maturity":
            kappa = 1000 / (1 + np.exp(-self.get("logSdMO", 0)))
            moved = 0.5 + (1 - 1e-6) * (observed - 0.5)
            terms = stats.beta.logpdf(moved, kappa * estimated, kappa * (1 - estimated))
        else:
            sd = np.exp([self.get(f"logSdLog{short}", k) for k in process.variance])
            terms = stats.norm.logpdf(np.log(observed), np.log(estimated), sd)
        return np.nansum(terms) + stats.multivariate_normal.logpdf(field.ravel(), mean, covariance)

    def tags(self):
        tags, ages, total = self.stock.tags, list(self.stock.ages), 0.0
        for row, kind in enumerate(tags.kind if tags else []):
            age = min(tags.release_year[row] - tags.year_class[row], ages[-1])
            n = self.n[tags.release_year[row] - self.stock.years[0], ages.index(age)]
            mean = (
                expit(self.get("logitReleaseSurvival", kind))
                * tags.released[row]
                * tags.scanned[row]
                / 1000
                / n
            )
            size = mean * np.exp(self.get("logitRecapturePhi", kind))
            total += stats.nbinom.logpmf(tags.recaptured[row], size, size / (size + mean))
        return total
