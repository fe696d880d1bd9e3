"""The time for an HOI cell of the Genesis grid with three impulses, by each solver in turn."""

import time

import numpy as np

from benchmarks.peers import CasadiSolver, Problem, solve_with_scipy
from halostudy import load_study
from halostudy.stages import halo as halo_stage
from halostudy.stages import nominal as nominal_stage
from halostudy.stages.sweep import cell_job

AGREEMENT_M_S = 0.002
SCIPY_EVERY = 7


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - began


def main():
    study = load_study("config/genesis.yaml")
    sweep = study.sweep.model_copy(update={"min_maneuver_m_s": 0.001})
    study = study.model_copy(update={"sweep": sweep})
    halo = halo_stage.build(study)
    job = cell_job(study, halo, nominal_stage.build(study, halo))
    problem = Problem(job.solver.nominal.build(), job.latest_days)
    casadi = CasadiSolver(problem)
    # With no error there is nothing to optimise, and the peers cannot treat the kink.
    grid = [(e, d) for e in sweep.launch_error_m_s for d in sweep.tcm1_min_days if e]
    flight = job.correct(("HOI", 3, -3.5, 3.0)).optimum.flight
    pieces = flight.states[:-1], flight.times[:-1], flight.times[1:]

    results = {name: [] for name in ("halostudy", "CasADi + IPOPT", "SciPy", "floor")}
    for index, (error, delay) in enumerate(grid):  # Interleaved, so that all share the noise.
        found, seconds = timed(job.solve, ("HOI", 3, error, delay))
        results["halostudy"].append((seconds, True))
        results["floor"].append((timed(flight.rendezvous.model.flow, *pieces)[1], True))
        peers = {"CasADi + IPOPT": casadi.solve}
        if index % SCIPY_EVERY == 0:
            peers["SciPy"] = lambda *cell: solve_with_scipy(problem, *cell)
        for name, solve in peers.items():
            cost, seconds = timed(solve, error, delay)
            results[name].append((seconds, abs(cost - found["cost"]) < AGREEMENT_M_S))

    ours = np.median([seconds for seconds, _ in results["halostudy"]])
    print(f"{'Solver':16}{'median ms':>11}{'ratio':>9}   cells within {AGREEMENT_M_S} m/s of ours")
    for name, rows in results.items():
        agreeing = [seconds for seconds, agrees in rows if agrees]
        median = np.median(agreeing)
        print(f"{name:16}{1e3 * median:11.2f}{median / ours:9.2f}   {len(agreeing)} of {len(rows)}")
