"""CPU seconds for one draw of each management command: python benchmarks/management.py DIR SCENARIO.toml"""

import sys
import time
from pathlib import Path

from shoalfit.management.basis import read_basis
from shoalfit.management.equilibrium import Search, reference_points
from shoalfit.management.mortality import Ages, natural_mortality
from shoalfit.management.over_draws import POSITION
from shoalfit.management.projection import forecast
from shoalfit.management.reproduction import msy_by_reproduction_level
from shoalfit.management.scenarios import read_plan


def main(folder: Path, scenario_file: Path) -> None:
    basis = read_basis(folder)
    run = basis.run
    sea = basis.sea
    draws = run.draws(warm_up=min(run.completed) <= run.burn_in).posterior
    last = [
        {name: values[chain, -1] for name, values in draws.items()} | {POSITION: chain}
        for chain in range(len(run.completed))
    ]
    sea.compile()
    commands = {
        "forecast": (forecast, read_plan(scenario_file, sea.base, sea.years)[0]),
        "mortality": (natural_mortality, Ages(list(range(1, 11)))),
        "msy": (reference_points, Search(2.0, 3)),
        "msy by reproduction level": (msy_by_reproduction_level, Search(2.0, 3)),
    }
    for name, (compute, settings) in commands.items():
        started = time.process_time()
        for draw in last:
            compute((sea, settings), draw)
        print(f"{name}: {(time.process_time() - started) / len(last):.3g} CPU seconds a draw", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
