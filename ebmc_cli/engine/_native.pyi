from numpy import ndarray

def condition(
    block: tuple[ndarray, ndarray, ndarray],
    n_items: int,
    direct_most: int,
    missing_least: int,
    covariance: ndarray,
    precision: ndarray | None,
    dof: float,
    solution: tuple[ndarray, ndarray, ndarray],
    sums: ndarray | None,
    /,
) -> None: ...
def explain(
    block: tuple[ndarray, ndarray],
    targets: tuple[ndarray, ndarray],
    n_items: int,
    direct_most: int,
    covariance: ndarray,
    cross: ndarray,
    explained: ndarray,
    /,
) -> None: ...
def multiply(
    indptr: ndarray,
    items: ndarray,
    values: ndarray | None,
    n_items: int,
    width: int,
    by_user: ndarray,
    by_item: ndarray,
    to_items: bool,
    /,
) -> None: ...
def infer(
    size: int,
    width: int,
    prior: ndarray,
    scales: ndarray,
    sums: ndarray,
    linear: ndarray,
    results: tuple[ndarray, ndarray, ndarray],
    /,
) -> None: ...
def select(allow_wide: bool, /) -> str: ...
