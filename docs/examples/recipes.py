"""Run a recipe on an array, save it, and replay a layer's steps on another layer."""

from napari.components import ViewerModel

import napari_wavelets as nw

first, second = (nw.core.phantoms.faint_lines((128, 128), seed=seed).image for seed in (0, 1))

recipe = nw.Recipe([("denoise", {}), ("enhance", {"sizes": [9], "gain": 3})])
result = recipe.run(first)
recipe.save("recipe.json")
assert nw.Recipe.load("recipe.json") == recipe

viewer = ViewerModel()  # Or napari.Viewer(), for a window.
denoised = nw.apply(viewer, viewer.add_image(first), "denoise", strength=1.2)
ridges = nw.apply(viewer, denoised, "edges", operator="ridges")

both_steps = nw.Recipe.from_metadata(ridges.metadata)
print(nw.apply(viewer, viewer.add_image(second, name="second"), both_steps).name)
