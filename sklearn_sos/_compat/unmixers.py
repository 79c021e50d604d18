"""The stored form of a fitted SOBIDimension or AMUSEDimension, and its earlier formats."""

from dataclasses import fields

import numpy as np

from .._estimator.stored import Plain, packed, unpacked
from .._imputation.imputer import Imputer
from .._input.order import Position
from .._method import Pending, Solution
from .._moments.diagnostic_sample import DiagnosticSample
from .._moments.first_pass import FirstPass, Stream
from .._moments.kernels import autocovariances
from .._separation.sources import variance_kept, variance_ratios


def pack_fit(attributes: Plain) -> None:
    pending = attributes.pop("_pending", None)
    if pending is None:
        return
    stream = attributes.pop("_stream")
    if attributes.get("_imputer"):
        attributes["_imputer"] = packed(attributes["_imputer"])
    attributes["_fit"] = {
        "names": attributes.pop("_names"),
        "position": packed(attributes.pop("_position")),
        "first_pass": stream and packed(stream.first_pass()),
        # A stream is solved first, so that its answer does not depend on the release that opens it.
        "answer": packed(pending.get()),
    }


def unpack_fit(attributes: Plain, version: int) -> None:
    attributes.pop("_has_default_rank_tol", None)
    upgrades = (_upgrade_format_1, _upgrade_format_2, _upgrade_format_3, _upgrade_format_4)
    for upgrade in upgrades[version - 1 :]:
        upgrade(attributes)
    fit = attributes.pop("_fit", None)
    if fit is None:
        return
    if attributes.get("_imputer"):
        attributes["_imputer"] = Imputer(**attributes["_imputer"])
    answer = fit["answer"]
    attributes.update(
        _names=fit["names"],
        _position=Position(**fit["position"]),
        _stream=fit["first_pass"] and Stream(unpacked(FirstPass, fit["first_pass"])),
        _pending=Pending(answer if isinstance(answer, str) else Solution(**answer)),
    )


def _upgrade_format_4(old: Plain) -> None:
    """The sums and the evidence were one dictionary."""
    fit = old.get("_fit")
    if not fit:
        return
    moments = fit.pop("moments")
    fit["first_pass"] = None
    if moments:
        evidence = {field.name: moments.pop(field.name) for field in fields(DiagnosticSample)}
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
        kept = loadings[:, : attributes["n_components_"]]
        answer["variance_kept"] = variance_kept(loadings, correlations, kept)
        attributes["explained_variance_ratio_"] = variance_ratios(loadings, None)


def _upgrade_format_2(old: Plain) -> None:
    """Two parts had other names, and two were missing."""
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
