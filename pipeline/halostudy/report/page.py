"""Putting the sections together, and writing the page with its figures and tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from halostudy import __version__
from halostudy.report import answer, costs, family, geometry, mission, optimality
from halostudy.report.blocks import Picture, Section, Text, Tile, number
from halostudy.report.dispersion import dispersion_section
from halostudy.report.low_thrust import low_thrust_section
from halostudy.report.published import published_section
from halostudy.report.returns import returns_section
from halostudy.store.files import replacing
from halostudy.study.schema import Study


@dataclass(frozen=True)
class Report:
    name: str
    subtitle: str
    sections: list[Section]

    @property
    def tiles(self) -> list[Tile]:
        return [tile for section in self.sections for tile in section.tiles]

    def write(self, folder: Path) -> None:
        """index.html, figures/, tables/, and summary.txt with the run's last lines."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("halostudy.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
        page = environment.get_template("page.html").render(
            report=self, plotly=plotly, version=__version__
        )
        summary = "".join(f"{tile.label}: {tile.value} ({tile.detail}).\n" for tile in self.tiles)
        blocks = [block for section in self.sections for block in section.blocks]
        warnings = [block.text for block in blocks if isinstance(block, Text) and block.warns]
        summary = "".join(f"Warning: {text}\n" for text in warnings) + summary
        contents = {"index.html": page.encode(), "summary.txt": summary.encode()}
        for section in self.sections:
            pictures = [block for block in section.blocks if isinstance(block, Picture)]
            contents |= {f"figures/{each.name}.png": each.png for each in pictures}
            contents |= {
                f"tables/{name}.csv": text.encode() for name, text in section.sheets.items()
            }
        with replacing(folder) as draft:
            for name, content in contents.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)


def build(study: Study, **stores: xr.Dataset) -> Report:
    halo = stores["halo"]
    subtitle = f"A {geometry.orbit_name(halo)}, with a mass ratio of {halo.attrs['mu']:.6g}"
    return Report(study.name, subtitle, list(_sections(study, stores)))


def _sections(study: Study, stores: dict[str, xr.Dataset]) -> Iterator[Section]:
    """Answers first, then what lies behind them."""
    halo, sweep = stores["halo"], stores.get("sweep")
    yield from _answers(study, stores)
    yield geometry.orbit_section(halo, stores["manifold"])
    if "fit_rms" in halo:
        yield family.fit_section(halo)
    if "nominal" in stores:
        yield geometry.transfer_section(halo, stores["nominal"], sweep)
        if "transfer_limit" in stores["nominal"]:
            yield family.trade_section(stores["nominal"])
    if sweep is not None and study.sweep:
        yield costs.cost_section(sweep, study.sweep.budget_m_s)
        yield optimality.sensitivity_section(sweep, stores["sensitivity"])
        if sweep.sizes["example"]:
            yield optimality.primer_section(sweep)
        if sweep.sizes["technique"] == 2:
            yield costs.technique_section(sweep)
        if "moi_map" in stores:
            yield costs.map_section(stores["moi_map"])
        if study.published and study.published.tables:
            yield published_section(sweep, study.published)
    yield family.family_section(halo)


def _answers(study: Study, stores: dict[str, xr.Dataset]) -> Iterator[Section]:
    if "mission" in stores:
        yield mission.mission_section(stores["halo"], stores["mission"], study.published)
    if "launch_period" in stores:
        yield mission.launch_period_section(stores["launch_period"], study.published)
    if "mission_sweep" in stores:
        names = ("mission", "mission_sweep", "nominal", "sweep")
        yield mission.models_section(*(stores[name] for name in names))
    if "dispersion" in stores:
        yield dispersion_section(stores["dispersion"])
    if study.sweep:
        budget_m_s, least_m_s = study.sweep.budget_m_s, study.sweep.min_maneuver_m_s
        section = answer.answer_section(stores["sweep"], budget_m_s, least_m_s)
        if "mission_sweep" in stores:
            tiles = [tile._replace(label=f"{tile.label} in the CR3BP") for tile in section.tiles]
            section = replace(section, title="Launch errors in the CR3BP", tiles=tiles)
        yield section
    if "returns" in stores:
        yield returns_section(stores["halo"], stores["returns"])
    if "low_thrust" in stores:
        yield low_thrust_section(stores["halo"], stores["low_thrust"])
    if set(stores) <= {"halo", "manifold", "nominal"}:
        yield Section("", [], _orbit_tiles(stores))


def _orbit_tiles(stores: dict[str, xr.Dataset]) -> list[Tile]:
    """What a study with no sweep leads with."""
    halo = stores["halo"]
    size = f"Az {number(halo.az.item(), 0)} km, Ay {number(halo.ay.item(), 0)} km"
    tiles = [Tile("Period", f"{number(halo.period_days.item(), 2)} days", size)]
    if "nominal" in stores:
        nominal = stores["nominal"]
        cost = f"{number(nominal.insertion_cost.item(), 2)} m/s"
        tiles.append(Tile("Insertion", cost, f"on day {number(nominal.insertion_time.item())}"))
    return tiles
