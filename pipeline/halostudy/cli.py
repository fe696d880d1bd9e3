"""The `halostudy` command."""

import argparse
import sys
from collections.abc import Sequence

from halostudy import __version__
from halostudy.errors import StudyError
from halostudy.plan import Plan
from halostudy.study.loading import load_study


def _validate(arguments: argparse.Namespace) -> None:
    study = load_study(arguments.study)
    print(f"{arguments.study} is valid. Stages: {', '.join(Plan(study).stages)}.")
    if study.sweep:
        print(f"The sweep has {study.sweep.cells:,} cells.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="halostudy", description="Parametric studies of halo-orbit missions."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")
    validate = commands.add_parser("validate", help="check a study file")
    validate.add_argument("study", metavar="STUDY.yaml")
    validate.set_defaults(run=_validate)
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except StudyError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0
