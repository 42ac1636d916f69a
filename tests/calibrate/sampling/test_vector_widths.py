"""A run moves between CPUs with 4 and 8 lanes, and uses both at once.

The kernels' vectors are LLVM's portable ones, so any CPU runs either width. These moves need no gradients,
which are most of the compilation.
"""

import re
import sys

import numpy as np
from tiny_runs import SUPPORT, advance, all_draws, ended, launcher, started, three_species

from spectrum.kernels.simd import LANES

OTHER_LANES = 4 if LANES == 8 else 8


def test_each_width_resumes_the_other_and_works_as_its_rank(tmp_path):
    run_file = three_species(tmp_path / "case", iterations=10, burn_in=4)
    run_file.write_text(run_file.read_text().partition('[[moves]]\nkind = "nuts"')[0])
    out = tmp_path / "out"
    advance(run_file, out, 2)
    for iterations, widths in ((6, (OTHER_LANES, LANES)), (10, (LANES, OTHER_LANES))):
        script = sys.executable, SUPPORT / "two_widths.py", run_file, out, iterations
        first, second = (("env", f"SHOALFIT_TEST_LANES={lanes}", *script) for lanes in widths)
        with started(*launcher("mpich", 1), *first, ":", "-n", 1, *second) as job:
            assert re.search(f"Rank 0 has {widths[0]} lanes, and rank 1 ran [1-9]", ended(job, 0, 900))
    advance(run_file, tmp_path / "unbroken")
    found = all_draws(out)
    for key, expected in all_draws(tmp_path / "unbroken").items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-4, atol=1e-4, err_msg=str(key))
