"""The stored form of an estimator: built-in types and NumPy arrays, with a version number.

No private class is pickled, and every key is spelt out here, so the rest of the code can be
renamed freely. Whoever changes a key raises ``FORMAT``, converts the older layout in `restored`,
and adds a file to tests/data.
"""

from typing import Any, TypeAlias

import numpy as np

from .._input.times import Position
from .._moments.moments import Moments
from .._moments.precision import ColumnTraits
from .._moments.sample import Sample, Suspects
from .._moments.series import Edges, Origin
from .._moments.stream import Stream
from .solution import Solution
from .state import Answer, State

FORMAT = 2
Plain: TypeAlias = dict[str, Any]

# For each class, the stored key of each field, in the order of its constructor.
_KEYS: dict[type, tuple[str, ...]] = {
    Position: ("label", "time", "time_unit", "direction"),
    Moments: (
        "lags",
        "n_rows",
        "origin",
        "sums",
        "edges",
        "traits",
        "missing",
        "suspects",
        "sample",
    ),
    Sample: ("pairs", "positions"),
    Origin: ("shift", "unit"),
    Edges: ("head", "tail", "opens_segment"),
    ColumnTraits: ("magnitude", "single", "whole"),
    Suspects: ("values", "positions"),
    Solution: (
        "attributes",
        "log_determinant",
        "strengths",
        "shared_noise",
        "left_out",
        "criterion",
        "description",
        "alpha",
    ),
}
_PARTS = {
    "origin": Origin,
    "edges": Edges,
    "traits": ColumnTraits,
    "suspects": Suspects,
    "sample": Sample,
}


def stored(attributes: Plain) -> Plain:
    attributes = {**attributes, "_format": FORMAT}
    if state := attributes.pop("_state", None):
        answer = state.answer.get()  # What is stored must not depend on the release that opens it.
        attributes["_fit"] = {
            "names": state.names,
            "position": _packed(state.position),
            "moments": state.stream and _packed(state.stream.moments()),
            "answer": answer if isinstance(answer, str) else _packed(answer),
        }
    return attributes


def restored(attributes: Plain) -> Plain:
    attributes = dict(attributes)
    if (version := attributes.pop("_format")) > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {version}, and this release of sklearn_sos "
            f"reads formats up to {FORMAT}. Upgrade sklearn_sos."
        )
    if version == 1:
        _upgrade_format_1(attributes)
    if fit := attributes.pop("_fit", None):
        answer = fit["answer"]
        attributes["_state"] = State(
            fit["names"],
            _unpacked(Position, fit["position"]),
            fit["moments"] and Stream(_unpacked(Moments, fit["moments"])),
            Answer(answer if isinstance(answer, str) else _unpacked(Solution, answer)),
        )
    return attributes


def _packed(value: Any) -> Plain:
    items = zip(_KEYS[type(value)], vars(value).values(), strict=True)
    return {key: _packed(item) if key in _PARTS else item for key, item in items}


def _unpacked(kind: type, plain: Plain) -> Any:
    return kind(*(_unpacked(_PARTS[k], plain[k]) if k in _PARTS else plain[k] for k in _KEYS[kind]))


def _upgrade_format_1(old: Plain) -> None:
    """Format 1 kept every part of the fit as an attribute of its own."""
    if container := old.get("_sklearn_output_config", {}).get("transform"):
        old["_container"] = container
    if "_stream" not in old:
        return
    no_sample = {"pairs": np.empty((0, 2, old["n_features_in_"])), "positions": np.empty(0, int)}
    old["_fit"] = {
        "names": old.pop("_names"),
        "position": old.pop("_position"),
        "moments": {**old.pop("_stream"), "sample": no_sample},
        "answer": old.pop("_unsolved", None) or _format_1_solution(old),
    }


def _format_1_solution(old: Plain) -> Plain:
    names = (
        "n_components_ signal_dimension_ rank_ mean_ n_iter_ components_ mixing_ unmixing_ "
        "autocorrelations_ autocorrelation_ratio_ statistics_ dof_ pvalues_ ladle_curve_"
    )
    decided = old.pop("_decided_by")
    test = "{criterion} test, {strategy}, alpha={alpha:g}".format(**decided)
    return {
        "strengths": (old["autocorrelations_"] ** 2).sum(axis=0),
        "shared_noise": False,
        "left_out": None,
        "attributes": {name: old.pop(name) for name in names.split() if name in old},
        "log_determinant": old.pop("_log_determinant"),
        "criterion": decided["criterion"],
        "description": "ladle" if decided["criterion"] == "ladle" else test,
        "alpha": decided["alpha"],
    }
