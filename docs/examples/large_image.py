"""Denoise an OME-Zarr from file to file, holding only a few tiles in memory."""

from dataclasses import replace

import napari_wavelets as nw

nw.io.write("input.ome.zarr", nw.io.Record(nw.core.phantoms.volume((16, 96, 96)).image))

(image,) = nw.io.read("input.ome.zarr", lazy=True)
lazy = nw.Recipe([("denoise", {})]).run(image.data, spacing=image.spacing)
nw.io.write("denoised.ome.zarr", replace(image, data=lazy, pyramid=()))
