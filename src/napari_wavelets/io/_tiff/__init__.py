"""Plain, ImageJ and OME TIFF."""
