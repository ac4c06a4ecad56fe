"""Tasks on threads, executors and Dask clusters."""
