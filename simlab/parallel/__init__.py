"""Running one task over many items: here, on local workers, or on a Dask cluster."""
