"""Layers, their geometry and the view, through napari's model alone: nothing here needs Qt."""
