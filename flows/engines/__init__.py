"""Execution engines: run the pipeline's stages on threads or Dask, with or without Prefect.

The pipeline gives a `Runner` one `Stage` at a time. A step calls the stage's function once. A
fan-out calls it in parallel, once for each `Part`, which is usually a batch of consignees.

- stage.py: `Stage` and `Part`.
- runner.py: `Runner`, which needs no Prefect.
- prefect_runner.py, prefect_tasks.py: the runner that makes a Prefect task run of each call.
- graph.py: the dependencies between task runs, for Prefect's UI.
- retries.py: exponential backoff after transient errors.
- workers.py: how many workers to use.
- cluster.py, code_version.py: connecting to Dask, and checking that it runs the same code.
"""
