"""Check that a model can answer what a prediction's options ask."""

from ebmc_cli.data.times import seconds_of
from ebmc_cli.errors import option, require
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.scoring import Query


def predicting(
    fitted: Fitted, level: float, top: int | None, at: object, sd: bool, probabilities: bool
) -> Query:
    for name, asked in (("sd", sd), ("probabilities", probabilities)):
        # The methods that cannot infer a new user have no posterior at all.
        require(
            fitted.predictor.takes_new_users or not asked,
            f"{option(name, True)} needs a measure of uncertainty, which {fitted.method} lacks.",
            f"Fit without {option('method')}.",
        )
    require(
        not probabilities or fitted.levels,
        f"{option('probabilities', True)} needs a few levels, and these ratings have many.",
        f"Use the interval, whose probability {option('level')} sets.",
    )
    return Query(level, top, time=time_of(fitted, at), sd=sd, probabilities=probabilities)


def time_of(fitted: Fitted, at: object) -> float | None:
    if at is None:
        return None
    require(
        fitted.settings.use_time,
        f"{option('at')} needs a model that uses time, and this one does not.",
        f"Fit with {option('use_time', True)}, or leave out {option('at')}.",
    )
    return seconds_of(at, "at", fitted.ratings.times_are_steps)


def require_level(level: float) -> None:
    require(
        0 < level <= 0.9999,
        f"{option('level')} cannot be {level}.",
        "Give a probability above 0 and at most 0.9999, such as 0.9.",
    )
