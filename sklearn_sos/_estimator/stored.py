"""The stored form of an estimator: built-in types and NumPy arrays, with a version number.

No private class is pickled. Each dataclass is stored as a dictionary of its fields, by name.
Whoever renames or adds a field raises ``FORMAT``, converts the older layout here, and adds a file
to tests/data.
"""

from dataclasses import asdict, fields, is_dataclass
from typing import Any, TypeAlias

import numpy as np

from .._forecasting.autoregressions import Autoregressions
from .._forecasting.correction import Correction
from .._forecasting.model import Model
from .._input.order import Position
from .._moments.evidence import Evidence
from .._moments.first_pass import FirstPass, Stream
from .._moments.kernels import autocovariances
from .._separation.sources import variance_kept, variance_ratios
from .solution import Pending, Solution

FORMAT = 5
Plain: TypeAlias = dict[str, Any]


def stored(attributes: Plain) -> Plain:
    """An estimator's attributes in the current format. An augmenter's are plain already."""
    attributes = {**attributes, "_format": FORMAT}
    pending = attributes.pop("_pending", None)
    if pending:
        answer = pending.get()  # What is stored must not depend on the release that opens it.
        stream = attributes.pop("_stream")
        attributes["_fit"] = {
            "names": attributes.pop("_names"),
            "position": _packed(attributes.pop("_position")),
            "first_pass": stream and _packed(stream.first_pass()),
            "answer": _packed(answer),
        }
    model = attributes.get("_model")
    if model:
        attributes["_model"] = asdict(model)
    return attributes


def restored(attributes: Plain) -> Plain:
    """An estimator's attributes, from any released format."""
    attributes = dict(attributes)
    version = attributes.pop("_format", 2)
    if version > FORMAT:  # Augmenters of format 2 had no number.
        raise ValueError(
            f"This estimator was stored in format {version}, and this release of sklearn_sos "
            f"reads formats up to {FORMAT}. Upgrade sklearn_sos."
        )
    if version <= 1:
        _upgrade_format_1(attributes)
    if version <= 2:
        _upgrade_format_2(attributes)
    if version <= 3:
        _upgrade_format_3(attributes)
    if version <= 4:
        _upgrade_format_4(attributes)
    model = attributes.get("_model")
    if model:
        attributes["_model"] = _unpacked_model(model)
    fit = attributes.pop("_fit", None)
    if fit:
        answer = fit["answer"]
        attributes.update(
            _names=fit["names"],
            _position=Position(**fit["position"]),
            _stream=fit["first_pass"] and Stream(_unpacked(FirstPass, fit["first_pass"])),
            _pending=Pending(answer if isinstance(answer, str) else Solution(**answer)),
        )
    return attributes


def _packed(value: Any) -> Any:
    if not is_dataclass(value):
        return value
    return {field.name: _packed(getattr(value, field.name)) for field in fields(value)}


def _unpacked(kind: Any, plain: Plain) -> Any:
    """The dataclass that `_packed` has turned into a dictionary."""
    parts = {
        field.name: _unpacked(field.type, plain[field.name])
        for field in fields(kind)
        if is_dataclass(field.type)
    }
    return kind(**(plain | parts))


def _unpacked_model(plain: Plain) -> Model:
    parts: Plain = {
        "autoregressions": Autoregressions(**plain["autoregressions"]),
        "corrections": [(Correction(**a), Correction(**b)) for a, b in plain["corrections"]],
    }
    return Model(**(plain | parts))


def _upgrade_format_4(old: Plain) -> None:
    """The sums and the evidence were one dictionary."""
    fit = old.get("_fit")
    if not fit:
        return
    moments = fit.pop("moments")
    fit["first_pass"] = None
    if moments:
        evidence = {field.name: moments.pop(field.name) for field in fields(Evidence)}
        fit["first_pass"] = {"moments": moments, "evidence": evidence}


def _upgrade_format_3(old: Plain) -> None:
    """Only the kept sources had loadings. The rest follow from the columns' standard deviations.

    On standardised columns, the loadings are the pseudo-inverse of the unmixing. A wide fit has no
    sums, and knows the deviations only up to one factor, or not at all.
    """
    fit = old.get("_fit", {})
    answer = fit.get("answer")
    if not isinstance(answer, dict):
        return
    attributes = answer["attributes"] = dict(answer["attributes"])
    unmixing = attributes["unmixing_"]
    moments = fit["moments"]
    answer.update(deviations=None, loadings=None, variance_kept=None)
    varying = unmixing.any(axis=0)
    if moments:
        covariance = autocovariances(moments["sums"][:1])[0]
        scale = np.sqrt(np.where(varying, covariance.diagonal(), 1))
        deviations = scale * moments["origin"]["unit"]
    elif answer["left_out"]:
        deviations = 1 / np.where(varying, answer["left_out"][1], 1)
    else:
        return
    weights = unmixing * deviations
    loadings = np.linalg.pinv(weights) * varying[:, None]
    answer.update(deviations=deviations, loadings=loadings)
    if moments:
        correlations = weights @ (covariance / np.outer(scale, scale)) @ weights.T
        answer["variance_kept"] = variance_kept(loadings, correlations, attributes["n_components_"])
        attributes["explained_variance_ratio_"] = variance_ratios(loadings)


def _upgrade_format_2(old: Plain) -> None:
    """Two parts had other names, two were missing, and an augmenter's output was wrapped."""
    container = old.get("_sklearn_output_config", {}).get("transform")
    if container:
        old["_container"] = container
    moments = old.get("_fit", {}).get("moments")
    if moments:
        moments.update(precision=moments.pop("traits"), extremes=moments.pop("suspects"))
        moments["flat_runs"] = np.empty((0, 3), dtype=np.int64)
    answer = old.get("_fit", {}).get("answer")
    if isinstance(answer, dict):
        answer["pvalue_marks"] = {}


def _upgrade_format_1(old: Plain) -> None:
    """Format 1 kept every part of the fit as an attribute of its own."""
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
