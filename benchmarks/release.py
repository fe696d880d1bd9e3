"""This checkout beside an earlier commit, in turns: the default study, a run with nothing to do."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

COMMIT, TURNS = "2e2d265", 3


def seconds(root, folder):
    command = [sys.executable, "-m", "snakemake", "--snakefile", root / "Snakefile"]
    environment = os.environ | {"PYTHONPATH": str(root / "pipeline")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(["git", "clone", "--quiet", ".", earlier], check=True)
        subprocess.run(["git", "-C", earlier, "checkout", "--quiet", COMMIT], check=True)
        roots = {"now": Path.cwd(), COMMIT: Path(earlier)}
        times = {name: [] for name in roots}
        for _ in range(TURNS):
            for name, root in roots.items():
                with tempfile.TemporaryDirectory() as folder:
                    times[name].append([seconds(root, folder), seconds(root, folder)])
    print(f"{'Median s by the clock':24}{'whole':>8}{'nothing':>9}")
    for name, rows in times.items():
        print(f"{name:24}", *(f"{median(each):8.1f}" for each in zip(*rows, strict=True)))
