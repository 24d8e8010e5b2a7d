"""The peers' side of the benchmark: `peers.py TASK DATA.json` prints its time and its result.

A task prepares its work and returns it as a function, so that only the work is timed.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import arch
import multiarch
import numpy as np
import pandas as pd
import scivol
from numpy.typing import NDArray

Returns = NDArray[np.float64]
"""A row for each day and a column for each series."""
Work = Callable[[], Any]
Law = Literal["normal", "t"]

BUDGET_SECONDS = 2.0
FEWEST_RUNS = 3
LONG_SECONDS = 5.0
"""Work that takes longer than this is run once."""
WINDOW = 1000


SCIVOL_MODELS = {
    "garch": lambda: scivol.GARCH(1, 1),
    "gjr": lambda: scivol.GJRGARCH(1, 1),
    "egarch": lambda: scivol.EGARCH(1, 1),
    "garch(2,2)": lambda: scivol.GARCH(2, 2),
}
SCIVOL_LAWS = {
    "normal": scivol.Normal,
    "t": scivol.StudentT,
    "skew-t": scivol.SkewT,
    "ged": scivol.GED,
}


def scivol_spec(model: str, law: str) -> Any:
    return SCIVOL_MODELS[model]() + SCIVOL_LAWS[law]()


def scivol_fit(model: str, law: str, returns: Returns) -> Work:
    spec, series = scivol_spec(model, law), returns[:, 0].copy()
    return lambda: spec.fit(series).params.tolist()


def arch_fit(model: Any, law: str, returns: Returns) -> Work:
    """Without standard errors, which arch works out only when they are read."""
    dist: Any = law.replace("-", "")
    made = arch.arch_model(returns[:, 0], mean="zero", vol=model, o=1, dist=dist, rescale=False)
    return lambda: made.fit(disp="off").params.tolist()


def arch_garch(law: Law, returns: Returns) -> Work:
    def work() -> dict[str, list[float]]:
        model = arch.arch_model(returns[:, 0], mean="zero", dist=law, rescale=False)
        fit = model.fit(disp="off")
        return {"parameters": fit.params.tolist(), "errors": fit.std_err.tolist()}

    return work


def scivol_rolling(returns: Returns) -> Work:
    """A plain loop of warm starts, which is quicker than scivol's own `fit_rolling`."""
    spec, series = scivol_spec("garch", "normal"), returns[:, 0].copy()

    def work() -> list[list[float]]:
        estimates, last = [], None
        for end in range(WINDOW, len(series) + 1):
            last = spec.fit(series[end - WINDOW : end], initial_params=last).params
            estimates.append(last.tolist())
        return estimates

    return work


def scivol_dcc(returns: Returns) -> Work:
    """scivol starts near the optimum, so that both sides reach it."""
    margin, start = scivol_spec("garch", "normal"), np.array([0.01, 0.97])

    def work() -> Any:
        fit = scivol.DCC(1, 1).fit(
            returns, univariate_spec=margin, n_jobs=1, theta0=start, compute_se=False
        )
        return fit.theta.tolist()

    return work


def multiarch_step(parameters: list[float], returns: Returns) -> Work:
    known = multiarch.DCC(returns[:-1], mean="zero").fix(parameters)
    return lambda: np.asarray(known.apply(returns).forecast(1)["covariance"])[0].tolist()


TASKS: dict[str, Callable[[Returns], Work]] = {
    "arch-garch-normal": partial(arch_garch, "normal"),
    "arch-garch-t": partial(arch_garch, "t"),
    "scivol-rolling": scivol_rolling,
    "scivol-dcc": scivol_dcc,
}


def timed(work: Work) -> dict[str, Any]:
    """The median CPU time of repeated runs, and the last result."""
    times: list[float] = []
    while True:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
        enough = len(times) >= FEWEST_RUNS and sum(times) > BUDGET_SECONDS
        if enough or min(times) > LONG_SECONDS:
            return {"seconds": statistics.median(times), "result": result}


def prepare(task: str, given: Any) -> Work:
    """A plain fit is named as `peer:model:law`."""
    if task == "pandas-read":
        return lambda: [len(pd.read_csv(path, sep="\t")) for path in given]
    columns, parameters = given
    returns = np.column_stack(columns)
    if ":" in task:
        peer, model, law = task.split(":")
        return (scivol_fit if peer == "scivol" else arch_fit)(model, law, returns)
    return (TASKS | {"multiarch-step": partial(multiarch_step, parameters)})[task](returns)


def main() -> None:
    task, path = sys.argv[1:]
    print(json.dumps(timed(prepare(task, json.loads(Path(path).read_text())))))


if __name__ == "__main__":
    main()
