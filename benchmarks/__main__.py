import argparse

from benchmarks import cells, manifolds, scale

PARTS = {"cells": cells.main, "manifolds": manifolds.main, "scale": scale.main}

parser = argparse.ArgumentParser(prog="benchmarks/run")
parser.add_argument(
    "parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, cells and manifolds"
)
for part in parser.parse_args().parts or ["cells", "manifolds"]:
    PARTS[part]()
