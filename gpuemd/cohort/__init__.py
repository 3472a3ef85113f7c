"""Whole recordings: choosing their channels, the Zarr store, and Dask runs over it."""
