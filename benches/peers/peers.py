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


def scivol_spec(law: Law) -> Any:
    return scivol.GARCH(1, 1) + (scivol.StudentT() if law == "t" else scivol.Normal())


def scivol_garch(law: Law, returns: Returns) -> Work:
    spec, series = scivol_spec(law), returns[:, 0].copy()
    return lambda: spec.fit(series).params.tolist()


def arch_garch(law: Law, returns: Returns) -> Work:
    def work() -> dict[str, list[float]]:
        model = arch.arch_model(returns[:, 0], mean="zero", dist=law, rescale=False)
        fit = model.fit(disp="off")
        return {"parameters": fit.params.tolist(), "errors": fit.std_err.tolist()}

    return work


def scivol_rolling(returns: Returns) -> Work:
    """A plain loop of warm starts, which is quicker than scivol's own `fit_rolling`."""
    spec, series = scivol_spec("normal"), returns[:, 0].copy()

    def work() -> list[list[float]]:
        estimates, last = [], None
        for end in range(WINDOW, len(series) + 1):
            last = spec.fit(series[end - WINDOW : end], initial_params=last).params
            estimates.append(last.tolist())
        return estimates

    return work


def scivol_dcc(returns: Returns) -> Work:
    """scivol starts near the optimum, so that both sides reach it."""
    margin, start = scivol_spec("normal"), np.array([0.01, 0.97])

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
    "scivol-garch-normal": partial(scivol_garch, "normal"),
    "scivol-garch-t": partial(scivol_garch, "t"),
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


def main() -> None:
    task, path = sys.argv[1:]
    columns, parameters = json.loads(Path(path).read_text())
    tasks = TASKS | {"multiarch-step": partial(multiarch_step, parameters)}
    print(json.dumps(timed(tasks[task](np.column_stack(columns)))))


if __name__ == "__main__":
    main()
