from pathlib import Path
from typing import Annotated

import ebmc_cli
from ebmc_cli.cli.options import Quiet, option
from ebmc_cli.cli.terminal import reported

EXAMPLES = (
    "ebmc simulate -o table1.parquet --truth truth.parquet",
    "ebmc simulate -o big.parquet --users 1000000 --observed 0.2",
)


def command(
    output: Annotated[
        Path, option("Ratings, as .csv or .parquet.", "FILE", None, "--output", "-o")
    ],
    users: Annotated[int, option("Rows (1000).", "P")] = 1000,
    items: Annotated[int, option("Columns (100).", "Q")] = 100,
    rank: Annotated[int, option("Rank of the noiseless matrix (10).", "R")] = 10,
    noise: Annotated[float, option("Variance of the noise (1).", "VARIANCE")] = 1.0,
    observed: Annotated[float, option("Share of cells observed (0.5).", "FRACTION")] = 0.5,
    truth: Annotated[Path | None, option("Also write every noiseless cell.", "FILE")] = None,
    seed: Annotated[int, option("Seed (0).", "N")] = 0,
    quiet: Quiet = False,
) -> None:
    """Generate ratings as the paper does: low rank plus noise."""
    sizes = {"users": users, "items": items, "rank": rank}
    with reported(quiet):
        ebmc_cli.simulate(output, **sizes, noise=noise, observed=observed, truth=truth, seed=seed)
