"""ESA's TOPS problems in the Earth-Moon system, with both ends fixed.

    python -m benchmarks.tops tops_cr3bp.json [P0 P1 ...]

The file comes with pykep. Each problem is flown in the time within its bounds that is nearest
DURATION, from each first guess in turn until one converges.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from halostudy.dynamics.system import System
from halostudy.errors import SolverError
from halostudy.lowthrust.history import History
from halostudy.lowthrust.solver import Transfer

DURATION = 7.0

problems = json.loads(Path(sys.argv[1]).read_text())
for name in sys.argv[2:] or problems:
    case, began, outcome = problems[name], time.process_time(), None
    system = System(case["mu_cr3bp"], 384_400.0, 384_400 / 375_000, 1737.1, 6378.137)
    duration = float(np.clip(DURATION, *case["tof_bounds"]))
    ends = np.array([case["state_s"], case["state_f"]])
    transfer = Transfer(system, *ends, duration, case["max_thrust"], case["veff"])
    for branch in (0, 1, -1):
        try:
            found = transfer.least_fuel(branch).extremal
            outcome = f"final mass {History.of(system, found, 500).masses[-1]:.6f}"
            break
        except SolverError as error:
            outcome = error.reason
    print(
        f"{name:4} time {duration:7.3f}  {outcome}  ({time.process_time() - began:.0f} s)",
        flush=True,
    )
