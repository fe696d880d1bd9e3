"""This checkout beside an earlier commit, in turns: the default study, an idle run, a cell."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

COMMIT, TURNS = "2e2d265", 5
CELLS = Path(__file__).with_name("release_cells.py")


def output(root, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(root / "pipeline")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-P", *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)


def seconds(root, folder):
    began = time.perf_counter()
    output(root, folder, "-m", "snakemake", "--snakefile", root / "Snakefile")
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
                    runs = seconds(root, folder), seconds(root, folder)
                times[name].append([*runs, *map(float, output(root, root, CELLS).split())])
    headings = ["Median", "whole, s", "nothing, s", "cell of 4, ms", "cell of 2, ms"]
    print(*(f"{each:>14}" for each in headings))
    for name, rows in times.items():
        print(f"{name:>14}", *(f"{median(each):14.2f}" for each in zip(*rows, strict=True)))
