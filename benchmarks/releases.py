"""This checkout beside a release: both plainly installed, and taking turns on the same input.

Their ratio is the one figure that says the same on a fast machine and on a busy one.
"""

import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from commands import HERE, QUICK, Bench, Command, Cost
from solver import Row

RELEASE = "7fea052"
ROUNDS, LONG_ROUNDS = 9, 3


@cache
def installed(folder: Path, commit: str) -> Path:
    """Install a commit without extras in an environment of its own, and give its command."""
    uv, home = os.environ.get("UV", "uv"), folder / commit
    git = ("git", "-C", HERE.parent, "archive", commit)
    with (
        subprocess.Popen(git, stdout=subprocess.PIPE) as packed,
        tarfile.open(fileobj=packed.stdout, mode="r|") as files,
    ):
        files.extractall(home / "source", filter="data")
    subprocess.run([uv, "venv", "-q", "--python", sys.executable, home / "env"], check=True)
    install = ("pip", "install", "-q", "--compile-bytecode", "--python", home / "env")
    subprocess.run([uv, *install, home / "source"], check=True)
    return home / "env" / "bin" / "consignflow"


def run(bench: Bench, commit: str, source: Path, *options: object) -> Command:
    program = installed(bench.folder, commit)
    return (program, "run", "--input", source, "--output", bench.output, *options)


def compared(measure: str, cost: Cost, other: Cost, most: float, gigabytes: float) -> Row:
    """Judge a time as a ratio: unclear if the median misses `most`, but some round does not."""
    ratios = sorted(ours / theirs for ours, theirs in zip(cost.rounds, other.rounds, strict=True))
    ratio = ratios[len(ratios) // 2]
    measured = f"{cost}; {ratio:.2f}× {other} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    is_met = True if ratio <= most else None if ratios[0] <= most else False
    return measure, f"≤ {most}×; ≤ {gigabytes} GB", measured, cost.gigabytes <= gigabytes and is_met


def a_million_lines(bench: Bench) -> Iterator[Row]:
    source, settings = bench.network(1000, 1000), bench.folder / "settings.toml"
    settings.write_text("sensitivity.break_evens = []")
    nightly = [run(bench, commit, source, "--no-prefect") for commit in (RELEASE, "HEAD")]
    bench.warm_up(*nightly)
    old, new, without = bench.measure(*nightly, (*nightly[1], "--config", settings), repeats=ROUNDS)
    yield compared("1,000 × 1,000, default sensitivity", new, old, 1.25, 1.2)
    yield compared("the same without break-evens", without, old, 1.0, 1.2)
    yield "on disk", "", f"{bench.megabytes():.0f} MB", None
    settings.write_text('output.policy_rows = "recommended"')
    old, whole, recommended = bench.measure(
        *(run(bench, commit, source, *QUICK) for commit in (RELEASE, "HEAD")),
        run(bench, "HEAD", source, *QUICK, "--config", settings),
        repeats=ROUNDS,
    )
    yield compared("no sensitivity", whole, old, 1.0, 1.2)
    yield compared("the recommended rows, against all", recommended, whole, 0.8, 1.2)
    yield "on disk", "≤ 300 MB", f"{bench.megabytes():.0f} MB", bench.megabytes() <= 300


def books(bench: Bench) -> Iterator[Row]:
    bench.warm_up(run(bench, "HEAD", bench.history(100, "books"), *QUICK))
    sources = bench.history(1000), bench.history(1000, "books")
    runs = (run(bench, "HEAD", source, *QUICK) for source in sources)
    without, kept = bench.measure(*runs, repeats=LONG_ROUNDS)
    yield compared("a million lines with the books, against without", kept, without, 1.5, 5)


def history(bench: Bench) -> Iterator[Row]:
    def runs(source: Path) -> list[Command]:
        own = [("--config", source / f"{name}.toml") for name in ("schedule", "backtest")]
        return [
            run(bench, RELEASE, source, *QUICK, *own[0]),
            *(run(bench, "HEAD", source, *QUICK, *options) for options in own),
        ]

    small = runs(bench.history(100))
    bench.warm_up(*small)
    tenth, old, scheduled, replayed = bench.measure(
        small[1], *runs(bench.history(1000)), repeats=LONG_ROUNDS
    )
    yield compared("50 million rows, counts, a fill rate and a schedule", scheduled, old, 1, 4)
    yield compared("the same against a tenth of the rows", scheduled, tenth, 12, 4)
    yield compared("with a backtest, against without", replayed, scheduled, 3, 5)
    size = (bench.output / "latest" / "report.html").stat().st_size / 1e6
    yield "its report", "< 10 MB", f"{size:.1f} MB", size < 10
