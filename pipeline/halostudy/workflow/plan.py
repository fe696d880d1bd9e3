"""The stages, what each depends on, and which of them a study turns on."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from halostudy.common.fingerprint import PACKAGE, code_digest, digest
from halostudy.store.seal import is_sealed_as
from halostudy.study.schema import Study
from halostudy.study.values import Section


@dataclass(frozen=True)
class Stage:
    name: str
    inputs: tuple[str, ...]
    """The stages whose stores it reads."""
    keys: tuple[str, ...]
    """The parts of the study file that it reads, beside those of its inputs."""
    fans_out: bool = False
    code: str = ""
    """Its module among the stages, if that has another name."""

    @property
    def module(self) -> str:
        name = "page" if self.name == "report" else self.code or self.name
        (file,) = [*PACKAGE.glob(f"stages/{name}/build.py")] or PACKAGE.glob(f"stages/**/{name}.py")
        return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)


_SOLVER = ("manifold.offset_km", "sweep.method", "sweep.min_maneuver_m_s", "sweep.cone")
_GRID = ("sweep.max_maneuvers", "sweep.tcm1_min_days")
_SWEEP = (
    "sweep.techniques",
    "sweep.launch_error_m_s",
    "sweep.latest_maneuver_days",
    "sweep.later_maneuver_days",
)
_MISSION = ("forces", "lissajous", "launch", "insertion", "burns", "entry", "return_from", "backup")
_DISPERSION = ("manifold.offset_km", "dispersion")
STAGES = [
    Stage("trajectory", (), ("system", "trajectory")),
    Stage("halo", (), ("system", "halo")),
    Stage("manifold", ("halo",), ("manifold",), fans_out=True),
    Stage("nominal", ("halo",), ("nominal", "manifold.offset_km")),
    Stage("sweep", ("halo", "nominal"), (*_SOLVER, *_GRID, *_SWEEP), fans_out=True),
    Stage("moi_map", ("halo", "nominal"), (*_SOLVER, *_GRID, "sweep.moi_map"), fans_out=True),
    Stage("sensitivity", ("halo", "nominal", "sweep"), ("sensitivity",), fans_out=True),
    Stage("dispersion", ("halo", "nominal"), _DISPERSION, fans_out=True),
    Stage("returns", ("halo",), ("manifold.offset_km", "returns"), fans_out=True),
    Stage("low_thrust", ("halo",), ("manifold.offset_km", "low_thrust"), fans_out=True),
    Stage("mission", ("halo",), ("manifold.offset_km", *(f"mission.{key}" for key in _MISSION))),
    Stage("launch_period", ("mission",), ("mission.launch_period",), fans_out=True),
    Stage(
        "mission_sweep",
        ("halo", "mission"),
        (*_SOLVER, *_GRID, *_SWEEP, "sensitivity"),
        fans_out=True,
        code="sensitivity",
    ),
    Stage("mission_dispersion", ("halo", "mission"), _DISPERSION, fans_out=True, code="dispersion"),
]


def _files(value: Any) -> Iterator[Path]:
    """Those that a section names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Section):
        for _, each in value:
            yield from _files(each)


class Plan:
    """One study's stages, with the paths and fingerprints of their results."""

    def __init__(self, study: Study) -> None:
        self.study = study
        reference = study.nominal or study.trajectory
        wanted = {
            "trajectory": study.trajectory,
            "halo": study.halo,
            "manifold": study.halo,
            "nominal": study.nominal,
            "sweep": reference and study.sweep,
            "moi_map": study.nominal and study.sweep and "MOI" in study.sweep.techniques,
            "sensitivity": reference and study.sweep,
            "dispersion": reference and study.dispersion,
            "returns": study.returns,
            "low_thrust": study.low_thrust,
            "mission": study.mission,
            "launch_period": study.mission and study.mission.launch_period,
            "mission_sweep": study.mission and study.sweep,
            "mission_dispersion": study.mission and study.dispersion,
        }
        self.stages = {stage.name: stage for stage in STAGES if wanted[stage.name]}
        if study.trajectory:
            self._take_the_trajectory_as_reference()
        if study.low_thrust and not study.halo:
            own = self.stages["low_thrust"]
            self.stages["low_thrust"] = replace(own, inputs=(), keys=("system", *own.keys))
        if study.nominal and study.nominal.design:
            self.stages["nominal"] = replace(self.stages["nominal"], fans_out=True)
        if study.mission and study.mission.return_from == "returns":
            self.stages["mission"] = replace(self.stages["mission"], inputs=("halo", "returns"))
        budget = ("sweep.budget_m_s",) if study.sweep else ()
        self.stages["report"] = Stage("report", tuple(self.stages), ("name", "published", *budget))
        self._values = study.model_dump(mode="json")
        self._fingerprints: dict[str, str] = {}
        self._file_digest = cache(lambda file: digest(file.read_bytes()))

    def _take_the_trajectory_as_reference(self) -> None:
        for name, stage in self.stages.items():
            if "nominal" in stage.inputs:
                self.stages[name] = replace(stage, inputs=("trajectory", *stage.inputs[2:]))
        if self.study.sweep:  # What it spent is counted up to the sweep's last day.
            own = self.stages["trajectory"]
            self.stages["trajectory"] = replace(own, keys=(*own.keys, "sweep.latest_maneuver_days"))

    @property
    def input_files(self) -> list[Path]:
        """Those that the study's stages read."""
        keys = {key for stage in self.stages.values() for key in stage.keys}
        return [file for key in keys for file in _files(getattr(self.study, key, None))]

    def output(self, name: str) -> Path:
        return self.study.folder / (name if name == "report" else f"{name}.zarr")

    def settings(self, name: str) -> dict[str, Any]:
        """Every setting that went into a stage's result, laid out as in the study file."""
        settings: dict[str, Any] = {}
        for key in self._keys(name):
            section, _, within = key.partition(".")
            if within:
                settings.setdefault(section, {})[within] = self._values[section][within]
            else:
                settings[section] = self._values[section]
        return settings

    def _keys(self, name: str) -> list[str]:
        stage = self.stages[name]
        return [*(key for source in stage.inputs for key in self._keys(source)), *stage.keys]

    def fingerprint(self, name: str) -> str:
        """Changes with the stage's settings, files or code, or those of any stage before it."""
        if name not in self._fingerprints:
            self._fingerprints[name] = self._digest(name)
        return self._fingerprints[name]

    def sources(self, name: str) -> str:
        """Changes with the files that the stage reads, or that any stage before it does."""
        files = [
            file for key in self._keys(name) for file in _files(getattr(self.study, key, None))
        ]
        return digest(*(self._file_digest(file) for file in dict.fromkeys(files)))

    def origin(self, name: str) -> dict[str, str]:
        """What a result's seal says of how it was made."""
        return {"fingerprint": self.fingerprint(name), "sources": self.sources(name)}

    def is_current(self, name: str) -> bool:
        """Judged by the result itself: whether it was made as the study now asks, and is whole."""
        return is_sealed_as(self.output(name), self.fingerprint(name))

    @property
    def left_over(self) -> list[Path]:
        """Stores of stages that the study no longer has."""
        unused = (self.output(stage.name) for stage in STAGES if stage.name not in self.stages)
        return [path for path in unused if path.exists()]

    def _digest(self, name: str) -> str:
        stage = self.stages[name]
        return digest(
            json.dumps(self.settings(name)),
            code_digest(stage.module),
            code_digest("halostudy.store.datasets"),
            self.sources(name),
            *map(self.fingerprint, stage.inputs),
        )

    @property
    def work_folder(self) -> Path:
        """For what only the workflow reads. Deleting it loses nothing but time."""
        return self.study.folder / ".work"

    def stamp(self, name: str) -> Path:
        """Snakemake's sign that the stage is done. It stands only while the result `is_current`."""
        return self.work_folder / f"{name}.{self.fingerprint(name)}.done"
