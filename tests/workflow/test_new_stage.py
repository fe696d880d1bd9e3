"""The manual's two steps for adding a stage are all that it takes."""

import json
import os
import shutil
import subprocess
import sys

import xarray as xr

from halostudy.common.fingerprint import PACKAGE
from tests.support import snakemake, write_study

TOY = {
    "settings.py": """
from halostudy.study.base import BaseStudy
from halostudy.study.values import Numbers, Section

class ToySection(Section):
    sides_km: Numbers

class ToyStudy(BaseStudy):
    toy: ToySection | None = None
""",
    "__init__.py": """
from halostudy.stages.toy.settings import ToyStudy
from halostudy.study.stage import Needs, Stage

TOY = Stage("toy", ToyStudy, lambda study: study.toy and Needs(keys=("toy",)))
""",
    "build.py": """
import numpy as np, xarray as xr
from halostudy.store.labels import Quantity

def build(study):
    return xr.Dataset({"area": Quantity("km2", "area").of(np.square(study.toy.sides_km), "side")})
""",
    "figures.py": """
from halostudy.report.blocks import Section, Text

def sections(study, stores):
    yield Section("Squares", [Text(f"They cover {stores['toy'].area.sum().item():g} km2.")])
""",
}


def test_a_folder_and_a_line_give_a_rule_a_schema_a_store_and_a_section(tmp_path):
    stages = shutil.copytree(PACKAGE, tmp_path / "code/halostudy") / "stages"
    (stages / "toy").mkdir()
    for name, text in TOY.items():
        (stages / "toy" / name).write_text(text)
    listed = (stages / "__init__.py").read_text()
    (stages / "__init__.py").write_text(listed.replace('"trade:TRADE"', '"toy:TOY", "trade:TRADE"'))

    env = {"PYTHONPATH": str(tmp_path / "code")}
    study = {"name": "toy", "system": "sun-earth", "toy": {"sides_km": [2, 3]}}
    assert "Rule: toy" in snakemake(write_study(tmp_path, study), env=env)
    assert xr.open_zarr(tmp_path / "results/toy/toy.zarr").area.values.tolist() == [4, 9]
    assert "They cover 13 km2." in (tmp_path / "results/toy/report/index.html").read_text()
    command = [sys.executable, "-c", "from halostudy.cli import main; main(['schema'])"]
    schema = json.loads(subprocess.check_output(command, env=os.environ | env))
    assert "sides_km" in schema["$defs"]["ToySection"]["properties"]
