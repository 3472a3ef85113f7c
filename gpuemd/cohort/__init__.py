"""Many recordings: the Zarr store, Dask runs over it, and their export."""
