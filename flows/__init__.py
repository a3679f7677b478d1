"""The pipeline: its stages, their order, and where they run.

A *stage* is one step, such as validate or optimize; its work is done in tasks/. A *nightly run* is
one pass through all stages. A *batch* is a group of whole consignees, and a stage that *fans out*
is called once for each batch, in parallel.

pipeline.py           the order of all stages; start here
preparing.py          the stages before the policy, which the backtest runs too
backtesting.py        the stages of a night, with the clock set back
stages.py             each stage's name, function and retries
fan_outs.py           the optimisation, once for each batch of consignees
what_ifs.py           likewise the grids, drivers and break-evens
comparing.py          likewise the comparison of two runs
output.py             the stages that read or write the output location
previous_run.py       which stored run a new one follows, and whether it is a backfill
nightly.py            the Prefect flow, which runs the pipeline with each stage as a task
deadline.py           the watchdog that enforces timeout_seconds
labels.py             the names of a fan-out's task runs
prefect_defaults.py   our defaults for Prefect's environment variables
prefect_internals.py  every use of Prefect beyond its public API
secret_blocks.py      reads the Prefect Secret blocks that settings name
commands/             `validate`, `load` and `compare`, which run only some stages
engines/              how stages run: on threads, as Prefect tasks, on Dask
serving/              the local Prefect server, the schedule, and catching up
"""

from consignflow.schemas.secrets import read_blocks_with


def _read_block(name: str) -> str:
    # Imported only now: most runs name no block, and some must do without Prefect.
    from consignflow.flows.secret_blocks import read_block

    return read_block(name)


read_blocks_with(_read_block)
