"""Running unattended: the local server, the schedule and catching up."""
