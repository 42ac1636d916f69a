"""The size-spectrum step in plain NumPy, straight from the equations in docs/model.md: the kernels' oracle.

It shares only the completed parameter tables and the grid with the code under test.
"""

import numpy as np
import pandas as pd

import spectrum


class PlainSpectrum:
    def __init__(self, model, interaction):
        self.model, self.theta, self.w, self.w_full = model, np.asarray(interaction), model.w, model.w_full
        self.dw_full = self.w_full * (self.w[1] / self.w[0] - 1)
        self.dw, self.below = self.dw_full[-len(self.w) :], len(self.w_full) - len(self.w)
        self.p = {name: column.to_numpy()[:, None] for name, column in model.species_table.items()}
        p, w = self.p, self.w
        ratio = w[:, None] / self.w_full
        log_normal = np.exp(-(np.log(ratio / p["beta"][..., None]) ** 2) / (2 * p["sigma"][..., None] ** 2))
        self.phi = np.where(ratio > 1, log_normal, 0)
        self.maturity = 1 / (1 + (w / p["w_mat"]) ** (-np.log(3) / np.log(p["w_mat"] / p["w_mat25"])))
        self.maturity[self.maturity < 1e-8] = 0
        self.psi = np.where(
            w > p["w_inf"], 1, self.maturity * np.minimum(1, (w / p["w_inf"]) ** (p["m"] - p["n"]))
        )
        self.first = [np.flatnonzero(w <= low * (1 + 1e-14))[-1] for low in p["w_min"][:, 0]]
        self.last = [min(np.flatnonzero(w <= high)[-1] + 1, len(w) - 1) for high in p["w_max"][:, 0]]
        self.selection = np.zeros((len(model.gears), len(model.species), len(w)))
        for row in model.gear_table.itertuples():
            i = model.species.index(row.species)
            length = (w / p["a"][i]) ** (1 / p["b"][i])
            self.selection[model.gears.index(row.gear), i] = row.catchability * selectivity(row, w, length)

    def step(self, n, resource, effort, recruit_factor=1.0):
        """The next fish and resource densities, and the step's catch by gear and species. Keeps the step's
        `growth` and `recruits`."""
        p, w, dw, settings = self.p, self.w, self.dw, self.model.settings
        dt, fish = settings.dt, np.pad(n, ((0, 0), (self.below, 0)))
        prey = (p["interaction_resource"] * resource + self.theta @ fish) * self.w_full * self.dw_full
        search = p["gamma"] * w ** p["q"]
        encounter = search * np.einsum("ikj,ij->ik", self.phi, prey)
        hunger = 1 - encounter / (encounter + p["h"] * w ** p["n"])
        surplus = np.maximum(0, p["alpha"] * hunger * encounter - p["ks"] * w ** p["p"] - p["k"] * w)
        growth = (1 - self.psi) * surplus
        predation = np.einsum("ikj,ik->ij", self.phi, hunger * search * n * dw)
        fishing = effort[:, :, None] * self.selection
        mortality = (self.theta.T @ predation)[:, self.below :] + p["z0"] + fishing.sum(axis=0)
        eggs = p["erepro"][:, 0] * (self.psi * surplus * n * dw).sum(axis=1) / (2 * w[self.first])
        new = np.zeros_like(n)
        self.growth, self.recruits = growth, recruit_factor * eggs / (1 + eggs / p["R_max"][:, 0])
        for i, inflow in enumerate(self.recruits):
            for k in range(self.first[i], self.last[i] + 1):
                new[i, k] = (n[i, k] * dw[k] + dt * inflow) / (
                    dw[k] * (1 + dt * mortality[i, k]) + dt * growth[i, k]
                )
                inflow = growth[i, k] * new[i, k]
        renewal = settings.r_pp * self.w_full ** (settings.n - 1)
        capacity = np.where(
            self.w_full < settings.w_pp_cutoff, settings.kappa * self.w_full**-settings.lambda_, 0
        )
        turnover = renewal + (p["interaction_resource"] * predation).sum(axis=0)
        balance = renewal * capacity / turnover
        return (
            new,
            balance + (resource - balance) * np.exp(-turnover * dt),
            dt * (fishing * n * w * dw).sum(axis=2),
        )

    def year(self, n, resource, effort):
        catch = 0
        for _ in range(round(1 / self.model.settings.dt)):
            n, resource, caught = self.step(n, resource, effort)
            catch = catch + caught
        return n, resource, catch


def selectivity(row, w, length):
    def sigmoid(half, quarter):
        return 1 / (1 + np.exp(np.minimum(np.log(3) * (half - length) / (half - quarter), 700)))

    if row.sel_func == "knife_edge":
        return w >= row.knife_edge_size
    if row.sel_func == "sigmoid_weight":
        return 1 / (1 + (w / row.sigmoidal_weight) ** -row.sigmoidal_sigma)
    falling = sigmoid(row.l50_right, row.l25_right) if row.sel_func == "double_sigmoid_length" else 1
    return sigmoid(row.l50, row.l25) * falling


def random_sea(seed, species=None, no_w=None, gamma=False):
    """A model with three gears of mixed forms, and its interaction matrix."""
    rng = np.random.default_rng(seed)
    count = species or int(rng.integers(1, 8))
    names, w_inf = [f"s{i}" for i in range(count)], 10 ** rng.uniform(1.5, 4, count)
    table = pd.DataFrame(
        {"species": names, "w_inf": w_inf, "w_mat": w_inf * rng.uniform(0.1, 0.4, count)}
    ).assign(
        w_min=np.append(0.001, 10 ** rng.uniform(-3, -1, count - 1)),
        beta=10 ** rng.uniform(1.3, 4, count),
        sigma=rng.uniform(0.8, 2.5, count),
        k_vb=rng.uniform(0.3, 0.8, count),
        k=rng.uniform(0, 0.02, count),
        erepro=rng.uniform(0.2, 1, count),
        interaction_resource=rng.uniform(0.8, 1, count),
        R_max=10 ** rng.uniform(10, 11, count) / w_inf,
    )
    if gamma:
        table["gamma"] = np.append(6e-11, np.full(count - 1, np.nan))
    l50, rows = (table.w_mat / 0.01) ** (1 / 3), []
    for gear in ("trawl", "net", "line"):
        forms = rng.choice(["knife_edge", "sigmoid_length", "double_sigmoid_length", "sigmoid_weight"], count)
        gear_rows = pd.DataFrame({"species": names, "gear": gear, "sel_func": forms}).assign(
            catchability=rng.uniform(0.2, 1, count),
            l50=l50,
            l25=0.85 * l50,
            l50_right=1.4 * l50,
            l25_right=1.6 * l50,
        )
        rows.append(
            gear_rows.assign(sigmoidal_weight=table.w_mat, sigmoidal_sigma=3.0)[
                : count - (gear == "net" and count > 1)
            ]
        )
    theta = pd.DataFrame(rng.uniform(0, 1, (count, count)), index=names, columns=names)
    settings = spectrum.Settings(
        no_w=no_w or int(rng.integers(20, 90)),
        dt=rng.choice([0.1, 0.25, 0.5]),
        w_pp_cutoff=rng.choice([0.5, 10, 1e6]),
    )
    return spectrum.Model(table, theta, pd.concat(rows, ignore_index=True), settings=settings), theta
