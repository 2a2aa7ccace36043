"""Save two calibrated channels as one file, then denoise that file and keep its calibration."""

from dataclasses import replace

import numpy as np

from napari_wavelets import core, io

photons = np.random.default_rng(0).poisson(30, (2, 3, 64, 64)).astype(np.uint16)
channels = [
    io.Record(
        planes,
        name=name,
        scale=(0.3, 0.1, 0.1),
        units=["micrometer"] * 3,
        display={"colormap": colour},
    )
    for planes, name, colour in zip(photons, ["DAPI", "GFP"], ["blue", "green"], strict=True)
]
io.write("cells.ome.tif", channels)

records = io.read("cells.ome.tif")
denoised = [replace(record, data=core.denoise(record.data), pyramid=()) for record in records]
io.write("cells_denoised.ome.zarr", denoised, dtype="source")

for record in io.read("cells_denoised.ome.zarr"):
    print(record.name, record.data.dtype, record.scale, record.units[-1])
