"""The sections on the planned transfer and its design."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from halostudy.report.blocks import Place, Section, Stores, Text, Tile, dataset_sheet, number
from halostudy.report.drawing import BLUE, panels, picture
from halostudy.report.views import (
    FRAME,
    Curve,
    landmarks,
    positions,
    projections,
    scene,
    state_columns,
)
from halostudy.stages.nominal.settings import NominalStudy


def sections(study: NominalStudy, stores: Stores) -> Iterator[Section]:
    nominal = stores["nominal"]
    cost = f"{number(nominal.get('least_cost', nominal.insertion_cost).item(), 2)} m/s"
    label = "Corrections and insertion" if "least_cost" in nominal else "Insertion"
    tile = Tile(label, cost, f"on day {number(nominal.insertion_time.item())}")
    yield transfer_section(stores["halo"], nominal).at(Place.GEOMETRY, spare_tiles=[tile])
    if "transfer_limit" in nominal:
        yield trade_section(nominal).at(Place.GEOMETRY)


def transfer_section(halo: xr.Dataset, nominal: xr.Dataset) -> Section:
    cost = nominal.insertion_cost.item()
    joins = f"joins it for {number(cost, 3)} m/s" if cost else "winds onto it with no impulse"
    ending = "" if "warnings" in nominal.attrs else f", and {joins}"
    text = f"The nominal leaves from an altitude of {number(nominal.launch_altitude.item())} km. "
    if "aimed_state" in nominal:
        text += "Its coast misses the orbit, so a launch beside it is shown, which comes near. "
    text += (
        f"After {number(nominal.insertion_time.item(), 2)} days it passes "
        f"{nominal.insertion_miss.item():,.3f} km from the orbit"
        f"{ending}. {nominal.attrs.get('note', '')}"
    )
    curves = [Curve("Nominal", positions(halo, nominal.state), BLUE, 1.8)]
    curves += landmarks(halo, curves)
    return Section(
        "Transfers",
        [
            Text(text.strip()),
            projections("transfers", f"The nominal transfer. {FRAME}", curves),
            scene("transfers_3d", "The same in 3D.", curves),
        ],
        sheets={"nominal": dataset_sheet(nominal, ["time"], **state_columns(nominal.state))},
    )


def trade_section(nominal: xr.Dataset) -> Section:
    figure, (axes,) = panels(1, 1, 3.3)
    axes.plot(nominal.transfer_limit, nominal.trade_insertion_cost, "o-", c=BLUE)
    axes.set(xlabel="Longest flight allowed (days)", ylabel="Insertion (m/s)")
    axes.set_ylim(0.0, 1.08 * max(np.nanmax(nominal.trade_insertion_cost), 1.0))
    text = (
        f"The nominal leaves a parking orbit inclined {number(nominal.inclination.item())}° to the "
        f"primaries' plane, with an injection of {number(nominal.injection_cost.item())} m/s."
    )
    caption = "The cheapest insertion found within each flight time; the last is the nominal."
    names = [str(name) for name in nominal.data_vars if str(name).startswith("trade_")]
    return Section(
        "Transfer design",
        [Text(text), picture(figure, "trade", caption)],
        sheets={"trade": dataset_sheet(nominal, sorted(names))},
    )
