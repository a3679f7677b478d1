"""Measure the figures of docs/performance.md: python benchmarks/run.py [GROUP ...]"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path


def main(folder: Path, wanted: list[str]) -> None:
    # Before Prefect is imported: the benchmarks' runs stay out of the user's own history.
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    os.environ["PREFECT_PROFILES_PATH"] = str(folder / "profiles.toml")
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
    import commands
    import nightly
    import on_calendar
    import releases
    import service
    import solver

    bench = commands.Bench(folder)
    groups = {
        "peers": solver.against_peers,
        "cores": solver.two_cores,
        "million": partial(releases.a_million_lines, bench),
        "history": partial(releases.history, bench),
        "books": partial(releases.books, bench),
        "shapes": partial(commands.shapes_of_a_million, bench),
        "nightly": partial(nightly.with_sensitivity, bench),
        "ten-million": partial(nightly.ten_million, bench),
        "hard": partial(nightly.hard_inputs, bench),
        "calendar": partial(on_calendar.against_the_paper, bench),
        "calendar-peers": on_calendar.against_peers,
        "safety-stock": partial(service.speed, bench),
        "estimates": partial(service.simulated, bench),
        "scenarios": partial(commands.scenarios, bench),
        "prefect": partial(commands.prefect, bench),
        "small": partial(commands.small_runs, bench),
        "additions": solver.additions,
    }
    if not set(wanted) <= set(groups):
        sys.exit(f"The groups are: {', '.join(groups)}")
    print("| measure | target | measured | met |\n|---|---|---|---|")
    for name in wanted or groups:
        for measure, target, measured, is_met in groups[name]():
            verdict = {True: "yes", False: "**no**", None: "unclear" if target else ""}[is_met]
            print(f"| {measure} | {target} | {measured} | {verdict} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="consignflow-benchmarks-") as scratch:
        main(Path(scratch), sys.argv[1:])
