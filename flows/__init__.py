"""The pipeline: its stages, their order, and where they run.

stages.py     every stage, and the graph that they make
pipeline.py   a whole run, from the input location to a published run
planning.py   its middle, from input tables to result tables, which `optimize` shares
nightly.py    the Prefect flow, which runs the pipeline with each stage as a task
engines/      how stages run: on threads, as Prefect tasks, on Dask
serving/      the local Prefect server, the schedule, and catching up
"""
