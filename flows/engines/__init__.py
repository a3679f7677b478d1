"""Where the stages and their fan-outs run: on threads, in Prefect or on Dask."""
