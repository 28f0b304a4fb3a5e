"""The step that builds the true plant."""

import xarray as xr

from commtopo.core.netcdf import variable
from commtopo.study.config.plant import PlantSettings


def build_plant(plant: PlantSettings) -> xr.Dataset:
    system, coupling = plant.build()
    layout = system.layout
    dataset = xr.Dataset(
        {
            "a": variable("next_state state", system.a, "state matrix A"),
            "b": variable("next_state input", system.b, "input matrix B"),
            "c": variable("output state", system.c, "output matrix C"),
            "d": variable("output input", system.d, "feedthrough matrix D"),
            "sample_time": variable("", plant.sample_time, "sample time in seconds"),
        },
        coords={
            **layout.coordinates(),
            "input": variable("input", list(layout.inputs), "input"),
            "output": variable("output", list(layout.outputs), "output"),
        },
        attrs={"title": "The true plant"},
    )
    if coupling is None:
        return dataset
    return dataset.assign(
        coupling=variable("agent neighbour", coupling, "strength of the physical coupling")
    ).assign_coords(neighbour=variable("neighbour", list(layout.names), "physically coupled agent"))
