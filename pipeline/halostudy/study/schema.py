"""The whole study file. Each field's docstring is its description in the JSON schema."""

import math
import re
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from halostudy.stages.dispersion.settings import DispersionSection
from halostudy.stages.halo.settings import HaloSection
from halostudy.stages.low_thrust.settings import LowThrustSection
from halostudy.stages.manifold.settings import ManifoldSection
from halostudy.stages.mission.settings import MissionSection
from halostudy.stages.nominal.settings import NominalSection
from halostudy.stages.returns.settings import ReturnsSection
from halostudy.stages.sweep.settings import SensitivitySection, SweepSection
from halostudy.stages.trajectory.settings import TrajectorySection
from halostudy.study.compute import ComputeSection
from halostudy.study.corrections import CorrectionSection
from halostudy.study.published import PublishedSection
from halostudy.study.system import PRESETS, BodyName, SystemOrPreset
from halostudy.study.values import Section, Vector, at_home, refuse

SHORTEST_YEAR_KM = 1e7
"""Primaries this far apart are a star and its planet: no moon's orbit is so wide."""


def _is_one_state(info: ValidationInfo) -> bool:
    trajectory = info.data.get("trajectory")
    return bool(trajectory and not trajectory.file)


class Study(Section):
    """One study. A section that is present turns its stage on."""

    name: str
    """The study's folder within results_dir."""
    results_dir: Path = Path("results")
    """Relative to the folder in which the workflow runs."""
    system: SystemOrPreset
    trajectory: TrajectorySection | None = None
    halo: HaloSection | None = None
    """Needed by nominal, returns and mission, and by low thrust to the orbit."""
    manifold: ManifoldSection = ManifoldSection()
    nominal: NominalSection | None = None
    sweep: SweepSection | None = None
    sensitivity: SensitivitySection = SensitivitySection()
    dispersion: DispersionSection | None = None
    returns: ReturnsSection | None = None
    mission: MissionSection | None = None
    low_thrust: LowThrustSection | None = None
    published: PublishedSection | None = None
    compute: ComputeSection = ComputeSection()

    @property
    def folder(self) -> Path:
        """Where the results go."""
        folder = self.results_dir.expanduser() / self.name
        # Snakemake appends an output's path to its backup folder, which ".." would lead out of.
        return folder.resolve() if ".." in folder.parts else folder

    @property
    def launch_body(self) -> BodyName:
        """Around which a designed transfer starts."""
        design = self.nominal and self.nominal.design
        if design and design.launch_body:
            return design.launch_body
        return self.home_body

    @property
    def home_body(self) -> BodyName:
        """From which a spacecraft starts unless the study says otherwise."""
        return "primary" if self.system.model_dump() == PRESETS["earth-moon"] else "secondary"

    @property
    def needs_ephemeris(self) -> bool:
        return bool(self.trajectory or self.mission or (self.halo and self.halo.fit))

    @field_validator("sweep")
    @classmethod
    def _suits_a_bare_state(cls, own: SweepSection | None, info: ValidationInfo) -> Any:
        if own and _is_one_state(info) and "techniques" not in own.model_fields_set:
            return own.model_copy(update={"techniques": ("BOUNDED",)})
        return own

    @field_validator("dispersion")
    @classmethod
    def _takes_the_sweeps_limits(
        cls, own: DispersionSection | None, info: ValidationInfo
    ) -> DispersionSection | None:
        if not own:
            return own
        sweep, given = info.data.get("sweep"), own.model_fields_set
        unset = CorrectionSection.model_fields.keys() - given if sweep else set()
        defaults = {key: getattr(sweep, key) for key in unset}
        if _is_one_state(info) and "technique" not in given:
            defaults["technique"] = "BOUNDED"
        whole = own.model_copy(update=defaults)
        whole.check_before_last_day("tcm1_min_days", "cleanup_days")
        if "trajectory" in info.data:  # Else its fault is reported, and the technique is not known.
            whole.check_plans_are_possible()
        return whole

    @field_validator("name")
    @classmethod
    def _is_one_folder(cls, name: str) -> str:
        if name in ("", ".", "..") or set(name) & set("/\\"):
            raise ValueError(
                "it must name one folder inside the results folder. "
                "Use a name without slashes, and results_dir for the place."
            )
        if len(name.encode()) > 100:
            raise ValueError("it is longer than the limit of 100 bytes. Shorten it.")
        return name

    @field_validator("results_dir")
    @classmethod
    def _has_a_home(cls, folder: Path) -> Path:
        at_home(folder)
        return folder

    @field_validator("name", "results_dir")
    @classmethod
    def _suits_snakemake(cls, value: str | Path) -> str | Path:
        if re.search(r"[{}\x00-\x1f\x7f]", str(value)):
            raise ValueError("a path cannot hold braces or control characters. Remove them.")
        return value

    @model_validator(mode="after")
    def _corrections_have_a_reference(self) -> Self:
        if self.nominal and self.trajectory:
            problem = "trajectory is the flight to correct, and so is this. Keep one of them."
            raise refuse("nominal", value=None, problem=problem)
        for name, section in [("sweep", self.sweep), ("dispersion", self.dispersion)]:
            if section and not (self.nominal or self.trajectory or self.mission):
                problem = "there is no transfer to correct. Add one, or a trajectory."
                raise refuse("nominal", value=None, problem=problem)
            has_no_sun = self.nominal and self.system.length_km < SHORTEST_YEAR_KM
            if has_no_sun and section and section.cone and "sun" in section.cone.axis:
                problem = "the three-body model of this system has no Sun. Give a vector."
                raise refuse(name, "cone", "axis", value=section.cone.axis, problem=problem)
        covariance = self.dispersion and self.dispersion.covariance
        if self.nominal and covariance and covariance.frame == "icrf":
            problem = (
                "a nominal has no date, and so no place in the ICRF. Use rtn, tnw or rotating."
            )
            raise refuse("dispersion", "covariance", "frame", value="icrf", problem=problem)
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        goal = self.low_thrust and self.low_thrust.target
        users = [key for key in ("nominal", "returns", "mission") if getattr(self, key)]
        users += ["low_thrust.target"] * bool(goal and (goal.phase or goal.lies_on))
        if not self.halo and (users or not (self.trajectory or self.low_thrust)):
            problem = f"{users[0]} needs it. Add it." if users else "add it, or a trajectory."
            raise refuse("halo", value=None, problem=f"it is missing: {problem}")
        if self.mission and self.mission.return_from == "returns" and not self.returns:
            raise refuse("returns", value=None, problem="mission.return_from asks for it. Add it.")
        if self.nominal and self.nominal.position_km:
            self._is_outside_bodies(self.nominal.position_km, "nominal", "position_km")
        for number, search in enumerate(self.returns.searches if self.returns else ()):
            for row, state in enumerate(search.start_states or ()):
                where = ("returns", "searches", number, "start_states", row)
                self._is_outside_bodies(state[:3], *where)
        if self.low_thrust:
            self._low_thrust_is_outside_bodies(self.low_thrust)
        if self.launch_body == "primary" and not self.system.primary_radius_km:
            raise refuse(
                "system",
                "primary_radius_km",
                value=None,
                problem="a parking orbit's altitude counts from this. Add it.",
            )
        return self

    def _low_thrust_is_outside_bodies(self, section: LowThrustSection) -> None:
        for key, end in [("start", section.start), ("target", section.target)]:
            if end.position_km:
                self._is_outside_bodies(end.position_km, "low_thrust", key, "position_km")
            if end.state:
                unit_km = self.system.length_km
                self._is_outside_bodies(end.state[:3], "low_thrust", key, "state", unit_km=unit_km)
        if circle := section.start.circle:
            body = circle.body or self.home_body
            radius_km = getattr(self.system, f"{body}_radius_km")
            if circle.radius_km <= radius_km:
                raise refuse(
                    *("low_thrust", "start", "circle", "radius_km"),
                    value=circle.radius_km,
                    problem=f"this is inside the {body}, of radius {radius_km:,.0f} km. Give the "
                    "distance from its centre, or another circle.body.",
                )

    def _is_outside_bodies(self, position: Vector, *where: str | int, unit_km: float = 1.0) -> None:
        system, position_km = self.system, [unit_km * each for each in position]
        for body, x, radius_km in [
            ("primary", -system.mu, system.primary_radius_km),
            ("secondary", 1.0 - system.mu, system.secondary_radius_km),
        ]:
            distance_km = math.dist(position_km, (x * system.length_km, 0.0, 0.0))
            if distance_km <= radius_km:
                raise refuse(
                    *where,
                    value=list(position),
                    problem=f"this is inside the {body}, {distance_km:,.0f} km from its centre at "
                    f"x = {x * system.length_km:,.0f} km. Give a barycentric position above it"
                    f"{', in km' if unit_km == 1.0 else ''}.",
                )
