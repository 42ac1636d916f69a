"""A step of any `Physiology` in plain NumPy, straight from the equations in docs/model.md.

It is the kernels' oracle for the features beyond the plain model, and is itself compared with mizer.
"""

import numpy as np


class PlainArrays:
    def __init__(self, parts):
        """`parts` is what `spectrum.model.parts_of` gives."""
        self.body, self.gears, self.r_max = parts.physiology, parts.gears, parts.r_max
        grid = self.body.grid
        self.w, self.dw, self.w_full, self.dw_full = grid.w, grid.dw, grid.w_full, grid.dw_full
        self.below = len(self.w_full) - len(self.w)
        lighter_by = np.arange(self.below, len(self.w_full))[:, None] - np.arange(len(self.w_full))
        self.phi = self.body.kernel_array
        if self.phi is None:  # a negative index wraps round, just as mizer's Fourier transform does
            self.phi = np.ascontiguousarray(
                self.body.kernel[:, lighter_by] * ((lighter_by >= 0) | self.body.kernel_wraps)
            )

    def recruits(self, eggs):
        if self.body.recruitment == "constant":
            return self.r_max
        if self.body.recruitment == "ricker":
            return eggs * np.exp(-eggs / self.r_max)
        exponent = self.body.shepherd_exponent if self.body.recruitment == "shepherd" else 1
        return eggs / (1 + (eggs / self.r_max) ** exponent)

    def renewed(self, resource, mortality, dt):
        rate, capacity = self.body.resource_renewal, self.body.resource_capacity
        with np.errstate(all="ignore"):
            if self.body.resource_dynamics == "semichemostat":
                balance = rate * capacity / (rate + mortality)
                new = balance + (resource - balance) * np.exp(-(rate + mortality) * dt)
            elif self.body.resource_dynamics == "logistic":
                balance = capacity * (rate - mortality) / rate
                new = balance / (1 + (balance / resource - 1) * np.exp(-(rate - mortality) * dt))
            else:
                new = resource
        return np.where(np.isnan(new), resource, new)

    def step(self, n, resource, effort):
        """The next fish and resource densities, and the step's catch by species. `effort` is by gear."""
        body, w, dw = self.body, self.w, self.dw
        dt = 1 / body.settings.steps_per_year
        fish = np.pad(n, ((0, 0), (self.below, 0)))
        prey = (body.interaction_resource[:, None] * resource + body.interaction @ fish) * self.dw_full
        encounter = body.search * np.einsum("ikj,ij->ik", self.phi, prey * self.w_full)
        if body.external_encounter is not None:
            encounter = encounter + body.external_encounter
        hunger = 1 - encounter / (encounter + body.max_intake)
        surplus = np.maximum(0, body.alpha[:, None] * hunger * encounter - body.metabolism)
        growth = (1 - body.psi) * surplus
        predation = np.einsum("ikj,ik->ij", self.phi, hunger * body.search * n * dw)
        for i, end in enumerate([] if body.prey_end is None else body.prey_end):
            predation[i, end:] = 0
        predation[predation < body.predation_floor] = 0
        fishing = np.zeros_like(n)
        for gear, i, selection in zip(self.gears.gear, self.gears.species, self.gears.selection, strict=True):
            fishing[i] += effort[gear] * selection
        mortality = (body.interaction.T @ predation)[:, self.below :] + body.background_mortality + fishing
        diffusion = np.zeros_like(n) if body.external_diffusion is None else body.external_diffusion
        if body.predation_diffusion:
            squares = np.einsum("ikj,ij->ik", self.phi, prey * self.w_full**2)
            diffusion = diffusion + hunger * body.alpha[:, None] ** 2 * body.search * squares
        eggs = body.erepro * (body.psi * surplus * n * dw).sum(axis=1) / (2 * w[body.first])

        # The flux out of bin k is up[k] N'[k] - down[k] N'[k + 1]. Eliminate upwards, then substitute down.
        up = growth + diffusion / (2 * dw)
        down = np.pad(diffusion[:, 1:], ((0, 0), (0, 1))) / (2 * dw)
        alive, recruits = body.alive, self.recruits(eggs)
        base, from_above = np.zeros_like(n), np.zeros_like(n)  # N'[k] = base[k] + from_above[k] N'[k + 1]
        for k in range(len(w)):
            is_first = body.first == k
            inflow = np.where(is_first, recruits, up[:, k - 1] * base[:, k - 1])
            backflow = np.where(is_first, 0, down[:, k - 1] - up[:, k - 1] * from_above[:, k - 1])
            loss = dw[k] / dt + mortality[:, k] * dw[k] + up[:, k] + backflow
            base[:, k] = alive[:, k] * (n[:, k] * dw[k] / dt + inflow) / loss
            from_above[:, k] = alive[:, k] * down[:, k] / loss
        for k in reversed(range(len(w) - 1)):
            base[:, k] += from_above[:, k] * base[:, k + 1]
        renewed = self.renewed(resource, body.interaction_resource @ predation, dt)
        return base, renewed, dt * (fishing * n * w * dw).sum(axis=1)

    def project(self, effort, years):
        """From the model's start: `biomass` and `ssb` in years 0 to `years`, and each year's `catch`."""
        n, resource = self.body.initial_n * self.body.alive, self.body.initial_resource
        states, catch = [n], np.zeros((years, len(n)))
        for year in range(years):
            for _ in range(self.body.settings.steps_per_year):
                n, resource, caught = self.step(n, resource, effort)
                catch[year] += caught
            states.append(n)
        grams = np.array(states) * self.w * self.dw
        return {"biomass": grams.sum(axis=2), "ssb": (grams * self.body.maturity).sum(axis=2), "catch": catch}
