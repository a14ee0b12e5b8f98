"""The arithmetic of scores. A measure of nothing is None."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from shared.arrays import AnyArray, Bools, Floats, Ints
from shared.messages import VEHICLE_CLASSES

Scores = dict[str, Any]
_THREE_CLASSES = {"car": "car", "van": "van", "truck": "heavy", "bus": "heavy"}


class Errors(Scores):
    """Figures that keep the samples behind them, since medians of flights cannot be pooled."""

    def __init__(self, error: Floats, stated_sd: Floats | None) -> None:
        self.error, self.stated_sd = error, stated_sd


def assign(left: Ints, right: Ints, gain: AnyArray) -> Bools:
    """Of these distinct pairs, the one-to-one choice with the greatest sum of positive gains."""
    if not len(gain):
        return np.zeros(0, bool)
    row, column = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    rows, columns = row.max() + 1, column.max() + 1
    # A spare column for each row lets it stay single.
    alone, top = np.arange(rows), gain.max() + 1
    costs = np.r_[top - gain, np.full(rows, top)]
    graph = coo_array((costs, (np.r_[row, alone], np.r_[column, columns + alone])))
    return np.asarray(min_weight_full_bipartite_matching(graph.tocsr())[1][row] == column)


def ratio(part: float, whole: float) -> float | None:
    return round(float(part / whole), 4) if whole else None


def share(flags: Bools) -> float | None:
    return ratio(flags.sum(), len(flags))


def detection(found: int, false: int, missed: int) -> Scores:
    return {
        "precision": ratio(found, found + false),
        "recall": ratio(found, found + missed),
        "f1": ratio(2 * found, 2 * found + false + missed),
        "found": int(found),
        "false": int(false),
        "missed": int(missed),
    }


def errors(error: Floats, stated_sd: Floats | None = None) -> Scores:
    """Of reported less true values. NaN is a value that was not reported."""
    given = np.isfinite(error)
    size = np.abs(error[given])
    figures = (np.mean(error[given]), *np.percentile(size, (50, 95))) if given.any() else ()
    scores = Errors(error, stated_sd)
    scores.update(count=int(given.sum()), without=int((~given).sum()))
    for index, name in enumerate(("bias", "median", "p95")):
        scores[name] = round(float(figures[index]), 3) if figures else None
    if stated_sd is not None:
        scores["within_2_sd"] = share(size <= 2 * stated_sd[given])
    return scores


def classes(true: AnyArray, reported: AnyArray) -> Scores:
    """Pairs whose true class is none of ours are left out."""
    known = np.isin(true, VEHICLE_CLASSES)
    true, reported = true[known], reported[known]
    broad_true, broad = (
        np.array([_THREE_CLASSES.get(name, "") for name in names], str)
        for names in (true, reported)
    )
    return {
        "right_of_five": share(true == reported),
        "right_of_three": share((broad_true == broad)[broad_true != ""]),
        "unknown_labels": int((~known).sum()),
        "confusion": {
            was: {seen: int(np.sum((true == was) & (reported == seen))) for seen in VEHICLE_CLASSES}
            for was in VEHICLE_CLASSES
        },
    }
