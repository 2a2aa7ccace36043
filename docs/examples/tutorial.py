"""The tutorial's four jobs from a script. It leaves files to practise on in a folder, tutorial."""

import shutil
import subprocess
import sysconfig
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.components import ViewerModel

import napari_wavelets as nw
from napari_wavelets.core import metrics, phantoms

viewer = ViewerModel()  # Or napari.Viewer(), for a window.
folder = Path("tutorial")
(folder / "scans").mkdir(parents=True, exist_ok=True)

# 1. Find faint small objects.
details = phantoms.small_details()
enhanced = nw.apply(viewer, viewer.add_image(details.image), "enhance", sizes=[9, 16], gain=3)
square = details.labels == 1
for name, image in (("before", details.image), ("after", enhanced.data)):
    ratio = metrics.contrast_to_noise(image, square, metrics.surroundings(square))
    print(f"Contrast-to-noise of a square, {name}: {ratio:.1f}")

# 2. Denoise a two-channel stack in 3-D, and save it with its calibration.
calibration = {"scale": (0.3, 0.1, 0.1), "units": ["micrometer"] * 3, "axis_labels": "zyx"}
channels = []
for seed, colour in enumerate(["green", "magenta"]):
    is_object = phantoms.volume((16, 96, 96), seed=seed).labels > 0
    photons = np.random.default_rng(seed).poisson(3 + 12 * is_object).astype(np.uint16)
    display = {"colormap": colour, "blending": "additive"}
    channels.append(nw.io.Record(photons, name=colour, display=display, **calibration))
stack = nw.io.write(folder / "stack.ome.tif", channels)

denoise = nw.Recipe([("denoise", {"axes": [-3, -2, -1]})])
cleaned = [replace(channel, data=denoise.run(channel.data)) for channel in nw.io.read(stack)]
for channel in nw.io.read(nw.io.write(folder / "stack denoised.ome.tif", cleaned)):
    print(f"Saved {channel.name}: {np.round(channel.scale, 3)} {channel.units[-1]}")

# 3. Bring out vessels, and compare with the original.
lines = phantoms.faint_lines((256, 256))
denoised = nw.apply(viewer, viewer.add_image(lines.image, name="lines"), "denoise")
ridges = nw.apply(viewer, denoised, "edges", operator="ridges", cutoff=0.3)
removed = metrics.residual(denoised.data, lines.image)
print(f"Denoising removed more than noise: {removed.is_structured}")

# 4. Replay those two steps on a folder.
nw.Recipe.from_metadata(ridges.metadata).save(folder / "vessels.json")
for seed in range(3):
    scan = nw.io.Record(phantoms.faint_lines((128, 128), seed=seed).image)
    nw.io.write(folder / "scans" / f"scan {seed}.ome.tif", scan)
command = shutil.which("napari-wavelets", path=sysconfig.get_path("scripts"))
subprocess.run([command, "run", "vessels.json", "scans", "-o", "results"], cwd=folder, check=True)
