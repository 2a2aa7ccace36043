"""The layer bundle: a zipped Zarr group that holds any layers."""
