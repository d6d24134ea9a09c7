"""An example's results as a table to read, a CSV file and a plot, each beside the paper's numbers."""

from pathlib import Path

from matplotlib.figure import Figure

from hybridloc_ros.files import atomic
from hybridloc_ros.recordings.tables import write_table
from hybridloc_ros.reproduction.examples import RMSE, Example
from hybridloc_ros.reproduction.monte_carlo import Result


def table(example: Example, results: list[Result]) -> str:
    """Return a Markdown table with a row for each method, and the paper's numbers in brackets."""
    rows = [[f"{example.measure} by {example.varied}", *(f"{setting:g}" for setting in example.settings)]]
    rows.append(["---"] * len(rows[0]))
    for (dimension, method), curve in _curves(results).items():
        cells = [f"{r.value:.3g}" + ("" if r.paper is None else f" ({r.paper:g})") for r in curve]
        rows.append([f"{dimension}D {method}", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def write_csv(path: Path, example: Example, results: list[Result], trials: int) -> None:
    """Write one line for each result."""
    header = ["dimension", example.varied, "method", "trials", example.measure, "standard_error", "paper"]
    rows = (
        [r.dimension, r.setting, r.method, trials, f"{r.value:.6g}", f"{r.standard_error:.2g}", r.paper]
        for r in results
    )
    write_table(path, header, rows)


def write_plot(path: Path, example: Example, results: list[Result]) -> None:
    """Draw a panel for each dimension."""
    figure = Figure(figsize=(1 + 4.5 * len(example.dimensions), 3.8), constrained_layout=True)
    figure.suptitle(example.title)
    row = figure.subplots(1, len(example.dimensions), squeeze=False)[0]
    panels = dict(zip(example.dimensions, row, strict=True))
    for (dimension, method), curve in _curves(results).items():
        (line,) = panels[dimension].plot(example.settings, [r.value for r in curve], ".-", label=method)
        if printed := example.printed.get((dimension, method)):
            panels[dimension].plot(
                example.settings, printed, "x:", color=line.get_color(), label=f"{method}, paper"
            )
    for dimension, panel in panels.items():
        panel.set(title=f"{dimension}D", xlabel=example.varied, ylabel=example.measure)
        if example.measure == RMSE:
            panel.set_ylim(bottom=0)
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=90)


def _curves(results: list[Result]) -> dict[tuple[int, str], list[Result]]:
    curves: dict[tuple[int, str], list[Result]] = {}
    for result in results:
        curves.setdefault((result.dimension, result.method), []).append(result)
    return curves
