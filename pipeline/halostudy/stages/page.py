"""Putting the sections together, and writing the page with its figures and tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from halostudy import __version__
from halostudy.report.blocks import Picture, Section, Tile, date, number
from halostudy.report.views import orbit_name
from halostudy.stages.corrections import corrections_of
from halostudy.stages.halo.figures import family_section, fit_section
from halostudy.stages.low_thrust.figures import low_thrust_section
from halostudy.stages.manifold.figures import orbit_section
from halostudy.stages.mission.figures import launch_period_section, mission_section
from halostudy.stages.nominal.figures import trade_section, transfer_section
from halostudy.stages.returns.figures import returns_section
from halostudy.stages.sweep.costs import map_section, models_section
from halostudy.stages.sweep.published import published_section
from halostudy.stages.trajectory.figures import trajectory_section
from halostudy.store.files import replacing
from halostudy.store.seal import write_seal
from halostudy.study.schema import Study


@dataclass(frozen=True)
class Report:
    name: str
    subtitle: str
    sections: list[Section]
    warnings: list[str]

    @property
    def tiles(self) -> list[Tile]:
        return [tile for section in self.sections for tile in section.tiles]

    def write(self, folder: Path, origin: Mapping[str, str] | None = None) -> None:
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
        summary = "".join(f"Warning: {text}\n" for text in self.warnings) + summary
        contents = {"index.html": page.encode(), "summary.txt": summary.encode()}
        for section in self.sections:
            pictures = [block for block in section.blocks if isinstance(block, Picture)]
            contents |= {f"figures/{each.name}.png": each.png for each in pictures}
        with replacing(folder) as draft:
            for name, content in contents.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
            (draft / "tables").mkdir()
            for section in self.sections:
                for name, sheet in section.sheets.items():
                    path = draft / "tables" / f"{name}.csv"
                    with path.open("w", encoding="utf-8", newline="") as file:
                        sheet.write(file)
            write_seal(draft, origin or {})


def build(study: Study, **stores: xr.Dataset) -> Report:
    warnings = [
        f"{'About the mission: ' * name.startswith('mission_')}{text}"
        for name, store in stores.items()
        for text in store.attrs.get("warnings", ())
    ]
    return Report(study.name, _subtitle(study, stores), list(_sections(study, stores)), warnings)


def _subtitle(study: Study, stores: dict[str, xr.Dataset]) -> str:
    if study.trajectory:
        file, flown = study.trajectory.file, stores["trajectory"]
        source = f"The flight in {file.name}" if file else "A flight from one state"
        return f"{source}, from {date(flown.launch_epoch.item())} TDB"
    subject = f"A {orbit_name(stores['halo'])}" if "halo" in stores else "A transfer"
    return f"{subject}, with a mass ratio of {study.system.mu:.6g}"


def _sections(study: Study, stores: dict[str, xr.Dataset]) -> Iterator[Section]:
    """Answers first, then what lies behind them."""
    halo, sweep = stores.get("halo"), stores.get("sweep")
    yield from _answers(study, stores)
    if halo is not None:
        yield from _geometry(halo, stores)
    for corrections in corrections_of(study, stores):
        yield from corrections.details()
    if "moi_map" in stores:
        yield map_section(stores["moi_map"])
    if sweep is not None and study.published and study.published.tables:
        yield published_section(sweep, study.published)
    if halo is not None:
        yield family_section(halo)


def _answers(study: Study, stores: dict[str, xr.Dataset]) -> Iterator[Section]:
    if "mission" in stores:
        yield mission_section(stores["halo"], stores["mission"], study.published)
    if "launch_period" in stores:
        yield launch_period_section(stores["launch_period"], study.published)
    for corrections in corrections_of(study, stores):
        yield from corrections.answers()
    if stores.keys() >= set(names := ("mission", "mission_sweep", "nominal", "sweep")):
        yield models_section(*(stores[name] for name in names))
    if "trajectory" in stores:
        yield trajectory_section(stores["trajectory"])
    if "returns" in stores:
        yield returns_section(stores["halo"], stores["returns"])
    if "low_thrust" in stores:
        yield low_thrust_section(stores.get("halo", stores["low_thrust"]), stores["low_thrust"])
    if set(stores) <= {"halo", "manifold", "nominal"}:
        yield Section("", [], _orbit_tiles(stores))


def _geometry(halo: xr.Dataset, stores: dict[str, xr.Dataset]) -> Iterator[Section]:
    yield orbit_section(halo, stores["manifold"])
    if "fit_rms" in halo:
        yield fit_section(halo)
    if "nominal" in stores:
        yield transfer_section(halo, stores["nominal"])
        if "transfer_limit" in stores["nominal"]:
            yield trade_section(stores["nominal"])


def _orbit_tiles(stores: dict[str, xr.Dataset]) -> list[Tile]:
    """What a study with no sweep leads with."""
    halo = stores["halo"]
    size = f"Az {number(halo.az.item(), 0)} km, Ay {number(halo.ay.item(), 0)} km"
    tiles = [Tile("Period", f"{number(halo.period_days.item(), 2)} days", size)]
    if "nominal" in stores:
        nominal = stores["nominal"]
        cost = f"{number(nominal.get('least_cost', nominal.insertion_cost).item(), 2)} m/s"
        label = "Corrections and insertion" if "least_cost" in nominal else "Insertion"
        tiles.append(Tile(label, cost, f"on day {number(nominal.insertion_time.item())}"))
    return tiles
