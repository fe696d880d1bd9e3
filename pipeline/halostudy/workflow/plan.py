"""The stages that a study turns on, with the paths and fingerprints of their results."""

import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from halostudy.common.fingerprint import code_digest, digest
from halostudy.stages import STAGES
from halostudy.store.seal import is_sealed_as
from halostudy.study.base import BaseStudy
from halostudy.study.stage import Needs, Stage, Work
from halostudy.study.values import Section


def _report_needs(study: BaseStudy) -> Needs:
    others = {stage.name: needs for stage in STAGES if (needs := stage.needs(study))}
    rows = sum(needs.work.table_rows for needs in others.values())
    return Needs(
        keys=("name", "published", *(key for each in others.values() for key in each.shown_keys)),
        inputs=tuple(others),
        work=Work(2.0 + 4e-5 * rows, cases=rows, stored_share=0.5),
    )


REPORT = Stage("report", BaseStudy, _report_needs, "halostudy.workflow.reporting:build", None)


@lru_cache(maxsize=64)
def _file_digest(file: Path, _state: tuple[int, ...]) -> str:
    return digest(file.read_bytes())


def _digest_of(file: Path) -> str:
    state = file.stat()
    return _file_digest(file, (state.st_size, state.st_mtime_ns, state.st_ctime_ns))


def _files(value: Any) -> Iterator[Path]:
    """Those that a section names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Section):
        for _, each in value:
            yield from _files(each)


class Plan:
    def __init__(self, study: BaseStudy) -> None:
        self.study, every = study, [*STAGES, REPORT]
        self.needs = {stage.name: needs for stage in every if (needs := stage.needs(study))}
        self.stages = {stage.name: stage for stage in every if stage.name in self.needs}
        self._values = study.model_dump(mode="json")
        self._fingerprints: dict[str, str] = {}

    def check_inputs(self) -> None:
        """Of the files and dates that the study names, before any job starts."""
        for name, needs in self.needs.items():
            if needs.check:
                self.stages[name].load(needs.check)(self.study)

    def files(self, name: str) -> list[Path]:
        """Those that the stage reads, or that any stage before it does."""
        found = (file for key in self._keys(name) for file in _files(self.study.value(key)))
        return list(dict.fromkeys(found))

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
        needs = self.needs[name]
        earlier = (key for source in needs.inputs for key in self._keys(source))
        return list(dict.fromkeys([*earlier, *needs.keys]))

    def fingerprint(self, name: str) -> str:
        """Changes with the stage's settings, files or code, or those of any stage before it."""
        if name not in self._fingerprints:
            self._fingerprints[name] = self._digest(name)
        return self._fingerprints[name]

    def sources(self, name: str) -> str:
        return digest(*map(_digest_of, self.files(name)))

    def origin(self, name: str) -> dict[str, Any]:
        """What a result's seal says of how it was made."""
        inputs = {source: self.fingerprint(source) for source in self.needs[name].inputs}
        return {
            "fingerprint": self.fingerprint(name),
            "sources": self.sources(name),
            "inputs": inputs,
        }

    def is_current(self, name: str) -> bool:
        """Judged by the result itself: whether it was made as the study now asks, and is whole."""
        return is_sealed_as(self.output(name), self.fingerprint(name))

    @property
    def left_over(self) -> list[Path]:
        """Stores of stages that the study no longer has."""
        unused = (self.output(stage.name) for stage in STAGES if stage.name not in self.stages)
        return [path for path in unused if path.exists()]

    def _digest(self, name: str) -> str:
        return digest(
            json.dumps(self.settings(name)),
            *map(code_digest, self._modules(name)),
            code_digest("halostudy.store.datasets"),
            self.sources(name),
            *map(self.fingerprint, self.needs[name].inputs),
        )

    def _modules(self, name: str) -> list[str]:
        stage = self.stages[name]
        drawn = self.stages.values() if stage is REPORT else ()
        figures = (each.module(each.figures) for each in drawn if each.figures)
        return [stage.module(stage.build), *figures]

    def log(self, name: str) -> Path:
        return self.study.folder / "logs" / f"{name}.log"

    @property
    def work_folder(self) -> Path:
        """For what only the workflow reads. Deleting it loses nothing but time."""
        return self.study.folder / ".work"

    def stamp(self, name: str) -> Path:
        """Snakemake's sign that the stage is done. It stands only while the result `is_current`."""
        return self.work_folder / f"{name}.{self.fingerprint(name)}.done"
