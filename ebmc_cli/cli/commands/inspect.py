from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from ebmc_cli.cli import charts, options
from ebmc_cli.cli.display import show
from ebmc_cli.cli.files import replacing_file, require_writable
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import ModelDir, Quiet, option
from ebmc_cli.cli.output import Output
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require
from ebmc_cli.reporting import counted
from ebmc_cli.writing.text import printable

if TYPE_CHECKING:
    from ebmc_cli.model.fitted import Fitted

EXAMPLES = ("ebmc inspect", "ebmc inspect films --covariance sigma.csv --plot model.png")
BARS, MOST_EXPORTED_ITEMS = 10, 20_000


@options.with_groups(output=options.printing)
def command(
    directory: Annotated[Path | None, Argument(metavar="DIR", help="The same as -m.")] = None,
    *,
    model_dir: ModelDir = DEFAULT_MODEL,
    covariance: Annotated[Path | None, option("Write Σ with item labels, as .csv.", "FILE")] = None,
    plot: Annotated[Path | None, option("Draw the model, as .png, .svg or .pdf.", "FILE")] = None,
    output: Output,
    quiet: Quiet = False,
) -> None:
    """Show what was fitted, how it converged, and Σ's spectrum."""
    from ebmc_cli.cli.plot import draw
    from ebmc_cli.model.saving import describe

    for path, suffixes in ((covariance, [".csv"]), (plot, [".png", ".svg", ".pdf"])):
        if path:
            require(path.suffix.lower() in suffixes, f"{path} must end in {' or '.join(suffixes)}.")
            require_writable(path)
    fitted = open_model(directory or model_dir, covariance, output.path)._fitted
    fitted.verify()
    with reported(quiet) as reporter:
        if covariance:
            _write_covariance(fitted, covariance)
            reporter.note(f"Wrote Σ to {covariance}.")
        if plot:
            with replacing_file(plot) as partial:
                draw(fitted, partial, reporter)
            reporter.note(f"Drew the model in {plot}.")
    spectrum = fitted.predictor.item_covariance.spectrum().tolist()
    if output.form == "table":
        show(*_overview(fitted, spectrum))
    else:
        about = describe(fitted)
        flat = {name: value for name, value in about.items() if not isinstance(value, dict | list)}
        log = [row._asdict() for row in fitted.fit.history.log]
        output.document(about | {"spectrum": spectrum, "convergence": log}, [flat])


def _overview(fitted: "Fitted", spectrum: list[float]) -> list[str]:
    from ebmc_cli.cli.plot import progress_of

    ratings, history, sigma2 = fitted.ratings, fitted.fit.history, fitted.fit.sigma2
    noise = sigma2 if isinstance(sigma2, list) else [] if sigma2 is None else [sigma2]
    facts = {
        "method": fitted.method + " (chosen by auto)" * (fitted.settings.method == "auto"),
        "source": fitted.source,
        "size": f"{ratings.size}, {counted(len(ratings), 'rating')}",
        "iterations": f"{len(history.log)} in {fitted.seconds:.2f} s, "
        f"{'converged' if history.converged else 'not converged'} ({history.stop_reason})",
        "σ²": " to ".join(dict.fromkeys(f"{pick(noise):.6g}" for pick in (min, max) if noise))
        or None,
    }
    for name, value in fitted.fit.details.items():
        facts[name.replace("_", " ")] = f"{value:,.6g}" if isinstance(value, int | float) else value
    lines = [f"{name:<14}{value}" for name, value in facts.items() if value is not None]
    name, values = progress_of(fitted)
    if len(values) > 1:
        lines += ["", f"{name.capitalize()} by iteration", *charts.curve(values)]
    lines += ["", "Largest eigenvalues of Σ", *charts.bars(spectrum[:BARS], sum(spectrum))]
    return [printable(line) for line in lines]


def _write_covariance(fitted: "Fitted", path: Path) -> None:
    import numpy as np

    from ebmc_cli.writing.text import write_csv

    labels, covariance = fitted.ratings.items.labels(), fitted.predictor.item_covariance
    require(
        len(labels) <= MOST_EXPORTED_ITEMS,
        f"Σ for {len(labels):,} items is too large for a CSV file. Use the model's .npy files.",
    )
    rows = ([label, *covariance.rows(np.array([i]))[0].tolist()] for i, label in enumerate(labels))
    with replacing_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, ["item", *labels], rows)
