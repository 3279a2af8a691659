"""A picture of a model: convergence, Σ's spectrum, and its correlations in clustered order."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ebmc_cli.errors import missing_extra
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.reporting import Reporter, progress_of
from ebmc_cli.writing.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MAPPED, MOST_MAPPED_WITH_NAMES, MOST_EIGENVALUES = 100, 50, 100
LONGEST_LABEL = 36


def draw(fitted: Fitted, path: Path, reporter: Reporter) -> None:
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra("A plot", "matplotlib", "plot") from error
    figure = Figure(figsize=(14, 8.5), layout="constrained")
    axes = figure.subplot_mosaic("AC;BC", width_ratios=[1, 2])
    ratings = fitted.ratings
    figure.suptitle(f"{fitted.method}: {ratings.size}")

    name, values = progress_of([row._asdict() for row in fitted.fit.history.log])
    axes["A"].plot(range(1, len(values) + 1), values, marker=".")
    axes["A"].set(title="Convergence", xlabel="iteration", ylabel=name)
    spectrum = fitted.predictor.item_covariance.spectrum()[:MOST_EIGENVALUES]
    spectrum = spectrum[spectrum > 1e-5 * spectrum.max(initial=0)]
    axes["B"].plot(range(1, len(spectrum) + 1), spectrum, marker=".", linestyle="")
    axes["B"].set(title="Spectrum of Σ", xlabel="component", ylabel="eigenvalue")
    if len(spectrum):
        axes["B"].set_yscale("log")
    if fitted.fit.sigma2:
        axes["B"].axhline(
            float(np.mean(fitted.fit.sigma2)), color="grey", linestyle="--", label="σ²"
        )
        axes["B"].legend()
    for panel in "AB":
        axes[panel].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    _correlation_map(fitted, axes["C"])
    with warnings.catch_warnings(record=True) as caught, rc_context({"svg.fonttype": "none"}):
        warnings.simplefilter("always")
        figure.savefig(path, dpi=110)
    if path.suffix.lower() != ".svg" and any("Glyph" in str(one.message) for one in caught):
        reporter.warn("The font lacks some characters of the labels. An .svg file keeps them.")


def _correlation_map(fitted: Fitted, axes: "Axes") -> None:
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    most = MOST_MAPPED_WITH_NAMES if fitted.item_names else MOST_MAPPED
    items = np.argsort(-fitted.item_counts, kind="stable")[:most]
    matrix = fitted.predictor.item_covariance.correlations(items)[:, items]
    if len(items) > 2:
        tree = hierarchy.linkage(
            squareform(1 - matrix, checks=False), "average", optimal_ordering=True
        )
        order = hierarchy.leaves_list(tree)
        items, matrix = items[order], matrix[np.ix_(order, order)]
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.figure.colorbar(image, ax=axes, shrink=0.7)
    labels = [printable(fitted.item_name(i) or fitted.ratings.items.label(i)) for i in items]
    labels = [text[: LONGEST_LABEL - 1] + "…" if text[LONGEST_LABEL:] else text for text in labels]
    axes.set_yticks(range(len(items)), labels, fontsize=min(9, 430 / len(items)), parse_math=False)
    axes.set_xticks([])
    which = (
        "all items"
        if len(items) == fitted.ratings.n_items
        else f"the {len(items)} most rated items"
    )
    axes.set_title(f"Correlations of {which}, clustered")
