"""The pipeline: its stages, their order, and where they run.

pipeline.py           the order of all stages; start here
stages.py             each stage's name, function and retries
fan_outs.py           the stages that run once for each batch of consignees
output.py             the stages that read or write the output location
nightly.py            the Prefect flow, which runs the pipeline with each stage as a task
validate_command.py   the pipeline's first stages alone, for the command `validate`
engines/              how stages run: on threads, as Prefect tasks, on Dask
serving/              the local Prefect server, the schedule, and catching up
"""
