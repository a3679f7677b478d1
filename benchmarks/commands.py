"""Whole commands, each in a process of its own: wall time and peak memory."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from solver import Row

from consignflow.flows.serving.server import prefect_server

REPEATS = 3
HERE = Path(__file__).parent
PYTHON, QUICK = (sys.executable, "-P"), ("--no-prefect", "--no-sensitivity")
DEPENDENCIES = "import click, filelock, jinja2, numba, pandera.polars, pyarrow.parquet, pydantic"
TRIVIAL_FLOW = "from prefect import flow; flow(lambda: None)()"
# A child starts from its parent's peak memory, so a small process stands between us.
MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

Command = tuple[object, ...]


@dataclass(frozen=True)
class Cost:
    rounds: list[float]
    """Seconds."""
    gigabytes: float

    @property
    def seconds(self) -> float:
        return median(self.rounds)

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.output = folder, folder / "out"

    def network(self, consignees: int, items: int) -> Path:
        path = self.folder / f"{consignees}x{items}"
        if not path.exists():
            shape = ("--consignees", consignees, "--items", items)
            _output_of(*PYTHON, HERE / "make_network.py", path, *shape)
        return path

    def history(self, consignees: int, *options: str) -> Path:
        path = self.folder / "-".join(("history", str(consignees), *options))
        if not path.exists():
            _output_of(*PYTHON, HERE / "make_history.py", path, consignees, *options)
        return path

    def run(self, source: Path, *options: object) -> Command:
        return (
            *PYTHON,
            "-m",
            "consignflow",
            "run",
            "--input",
            source,
            "--output",
            self.output,
            *options,
        )

    def measure(self, *commands: Command, repeats: int = REPEATS, fresh: bool = True) -> list[Cost]:
        """The times and the largest memory of each. They take turns.

        If `fresh`, each finds no previous run to compare with.
        """
        samples: list[list[list[float]]] = [[] for _ in commands]
        for _ in range(repeats):
            for command, own in zip(commands, samples, strict=True):
                if fresh:
                    shutil.rmtree(self.output, ignore_errors=True)
                own.append([*map(float, _output_of(*PYTHON, "-c", MEASURED, *command).split())])
        unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
        return [Cost([s for s, _ in own], max(m for _, m in own) / unit) for own in samples]

    def warm_up(self, *commands: Command) -> None:
        """Run them once, since compiling their kernels takes both time and memory."""
        self.measure(*commands, repeats=1)

    def megabytes(self) -> float:
        """The size of the last run on disk."""
        return sum(path.stat().st_size for path in (self.output / "latest").iterdir()) / 1e6

    def grids(self, scenarios: int) -> Path:
        path = self.folder / f"{scenarios}.toml"
        path.write_text(
            f"""
            sensitivity.drivers = false
            [[grids]]
            name = "terms"
            alpha = {{ start = 0, stop = 0.6, steps = {scenarios // 10} }}
            beta = {{ start = 0, stop = 0.4, steps = 5 }}
            [[grids]]
            name = "spreads"
            lower_spread = {{ start = 0, stop = 2, steps = {scenarios // 10} }}
            upper_spread = {{ start = 0, stop = 2, steps = 5 }}
            """
        )
        return path


def _output_of(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def shapes_of_a_million(bench: Bench) -> Iterator[Row]:
    shapes = ((1000, 100), (100_000, 10), (1, 1_000_000), (1000, 1000))
    tenth, many, one, square = bench.measure(
        *(bench.run(bench.network(*shape), *QUICK) for shape in shapes)
    )
    yield "1,000 × 1,000, no sensitivity", "≤ 2 GB", str(square), square.gigabytes <= 2
    size = (bench.output / "latest" / "report.html").stat().st_size / 1e6
    yield "its report", "< 10 MB", f"{size:.1f} MB", size < 10
    ratio = square.seconds / tenth.seconds
    yield (
        "ten times the lines",
        "≤ 11× the time",
        f"{ratio:.1f}× {tenth.seconds:.1f} s",
        ratio <= 11,
    )
    for name, cost in (("100,000 × 10", many), ("1 × 1,000,000", one)):
        ratio = cost.seconds / square.seconds
        yield name, "≤ 3× the square shape", f"{cost}; {ratio:.2f}×", ratio <= 3


def scenarios(bench: Bench) -> Iterator[Row]:
    source = bench.network(1000, 100)
    few, many = bench.measure(
        *(bench.run(source, "--no-prefect", "--config", bench.grids(n)) for n in (50, 500))
    )
    is_met = many.seconds <= 60 and many.gigabytes <= 1.5
    yield "1,000 × 100, 500 scenarios", "about a minute; ≤ 1.5 GB", str(many), is_met
    ratio, growth = many.seconds / few.seconds, many.gigabytes / few.gigabytes
    yield (
        "ten times the scenarios",
        "≤ 15× the time; memory flat",
        f"{ratio:.1f}× the time and {growth:.2f}× the memory of 50 ({few})",
        ratio <= 15 and growth <= 1.25,
    )


def prefect(bench: Bench) -> Iterator[Row]:
    from prefect.settings import PREFECT_API_URL

    source = bench.network(1000, 100)

    def overhead(server: str, *environment: str) -> Row:
        commands = (
            (*PYTHON, "-c", TRIVIAL_FLOW),
            bench.run(source, "--no-prefect"),
            bench.run(source),
        )
        trivial, work, flow = bench.measure(*(("env", *environment, *c) for c in commands))
        extra, allowed = flow.seconds - work.seconds, 2 * trivial.seconds + 0.1 * work.seconds
        return (
            f"Prefect's cost, {server} server",
            "≤ 2× a trivial flow + 10% of the work",
            f"{extra:.1f} s on {work.seconds:.1f} s of work; "
            f"a trivial flow takes {trivial.seconds:.1f} s",
            extra <= allowed,
        )

    with prefect_server(lambda: None):
        yield overhead("running", f"PREFECT_API_URL={PREFECT_API_URL.value()}")
    yield overhead("temporary")


def small_runs(bench: Bench) -> Iterator[Row]:
    example = HERE.parent / "data" / "raw"
    imports, warm = bench.measure(
        (*PYTHON, "-c", DEPENDENCIES), bench.run(example, "--no-prefect"), repeats=9
    )
    ratio = warm.seconds / imports.seconds
    yield (
        "the paper's example, `--no-prefect`, warm",
        "≤ 2.5× importing the dependencies",
        f"{warm.seconds:.2f} s; {ratio:.2f}× {imports.seconds:.2f} s",
        ratio <= 2.5,
    )
    with tempfile.TemporaryDirectory() as new:
        command = (
            "env",
            f"PREFECT_HOME={new}/prefect",
            f"NUMBA_CACHE_DIR={new}",
            *bench.run(example),
        )
        first, second = bench.measure(command, command, repeats=1)
    measured = f"{first.seconds:.0f} s the very first time, then {second.seconds:.0f} s"
    yield "the paper's example through Prefect", "", measured, None
