"""Parallel execution of one task over many items, on local processes or on a Dask cluster."""
