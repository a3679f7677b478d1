"""Unattended operation: a Prefect server, the cron schedule, catching up, and alerts.

"Run" here always means a nightly run of the pipeline (a Prefect flow run), never a production run.
`serve` is the long-lived command that starts them on a schedule.

- launch.py: what the commands `run` and `serve` do around the flow.
- server.py, server_process.py: use the configured Prefect server, or start a local one.
- schedule.py: creates the deployment, and executes its runs.
- claim.py: a lease, so that only one `serve` uses a deployment's name.
- backlog.py: one catch-up run for any number of missed starts.
- interruptions.py: one catch-up run after a crash or a stop.
- outcome.py, alerts.py: which alert a run's outcome calls for, and sending it.
"""
