"""Everything that knows napari or Qt. Scripts use `napari_wavelets.apply`; the rest is private."""

PLUGIN = "napari-wavelets"
