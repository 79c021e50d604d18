"""Earlier formats of SOBIDimension, AMUSEDimension and VolatilityDimension.

Each function turns the plain attributes of one format into those of the next.
"""

import re

import numpy as np

from .._core.moments.kernels import autocovariances, offset_of_mean, translated
from .._core.moments.precision import power_of_two
from .._core.separation.sources import variance_kept, variance_ratios
from .._input.order import comparable_label
from .._utils.stored import Plain


def upgrade_unmixer(attributes: Plain, version: int) -> None:
    if version <= 1:
        _upgrade_format_1(attributes)
    if version <= 2:
        _upgrade_format_2(attributes)
    if version <= 4:  # Format 3 differs only by lacking loadings, which the last step recovers.
        _upgrade_format_4(attributes)
    if version <= 5:
        _upgrade_format_5(attributes)
    if version <= 6:
        _upgrade_format_6(attributes)


def _upgrade_format_6(old: Plain) -> None:
    """It kept a sample of rows, and quoted values. Its streams needed no interleaved parts."""
    if "_details" in old:
        doubts = (re.sub(r"values like \S+", "values", text) for text in old["_details"]["doubts"])
        old["_details"] = old["_details"] | {"doubts": tuple(doubts), "notes": ()}
        old["_details"].pop("results", None)  # The fitted attributes say which there are.
    if old.get("_stream"):
        moments = old["_stream"]["moments"]
        precision = moments["precision"]
        # The origin of the sums was a row of the data, and so moves to the mean.
        origin = moments["origin"]
        offset = offset_of_mean(moments["sums"])
        edges = moments["edges"]
        old["_stream"] = moments | {
            "origin": origin | {"shift": origin["shift"] + offset * origin["unit"]},
            "sums": translated(moments["sums"], -offset),
            "edges": edges | {"head": edges["head"][:0].copy(), "opens_segment": False},
            "parts": moments["sums"][:0],
            "squares": 0 * moments["sums"][:1],
            "missing": old["_stream"]["diagnostics"]["missing"],
            "precision": precision | {"magnitude": power_of_two(precision["magnitude"])},
        }
    if "_position" in old:
        position = old["_position"]
        old["_position"] = {"label": position["label"], "times": None, "kind": ""}
        kind = {"datetime": "dates", "timedelt": "durations"}.get(position["time_unit"][:8])
        if kind and position["direction"] >= 0:
            times = np.array([position["time"]]).astype(position["time_unit"])
            old["_position"].update(times=times, kind=kind)


def _upgrade_format_5(old: Plain) -> None:
    """The whole fit was one dictionary, and the public attributes another inside it."""
    old.pop("_has_default_rank_tol", None)
    fit = old.pop("_fit", None)
    if fit is None:
        return
    old["_names"] = fit["names"]
    if old.get("_imputer"):  # It did not note which columns were empty, so they stay at 0.
        old["_imputer"] = old["_imputer"] | {
            "is_empty": np.zeros(old["n_features_in_"], dtype=bool)
        }
    answer = fit["answer"]
    if isinstance(answer, str):
        old["_lazy"] = answer
    else:
        _flatten_solution(old, dict(answer), fit["first_pass"])
    criterion = old.get("_details", {}).pop("criterion", None)  # Now only in the description.
    if criterion == "volatility":
        # It never had a stream, and its autocorrelations were never shown.
        del old["autocorrelations_"], old["autocorrelation_ratio_"], old["_imputer"]
        return
    first_pass = fit["first_pass"]
    if first_pass:
        first_pass = {"moments": first_pass["moments"], "diagnostics": first_pass["evidence"]}
    old["_stream"] = first_pass
    old["_position"] = fit["position"] | {"label": comparable_label(fit["position"]["label"])}


def _flatten_solution(old: Plain, answer: Plain, first_pass: Plain | None) -> None:
    old.update(answer.pop("attributes"))
    if answer.get("variance_kept") is None:  # A fit of format 3, perhaps stored again since.
        _recover_loadings(old, answer, first_pass and first_pass["moments"])
    places = answer.pop("fresh_places", None)
    places = np.arange(old["rank_"]) if places is None else places
    old["_details"] = {
        "correlations": None,
        "doubts": (),
        "is_signal": places < old["signal_dimension_"],
        **answer,
    }


def _recover_loadings(old: Plain, answer: Plain, moments: Plain | None) -> None:
    """Only the kept sources had loadings. The rest follow from the columns' standard deviations.

    On standardised columns, the loadings are the pseudo-inverse of the unmixing.
    """
    unmixing = old["unmixing_"]
    varying = unmixing.any(axis=0)
    correlations = None
    if moments:
        covariance = autocovariances(moments["sums"][:1])[0]
        scale = np.sqrt(np.where(varying, covariance.diagonal(), 1))
        deviations = scale * moments["origin"]["unit"]
        weights = unmixing * deviations
        correlations = weights @ (covariance / np.outer(scale, scale)) @ weights.T
    elif answer["left_out"]:
        # A wide fit has no sums, but knows the deviations up to one factor. That follows since
        # the variances along all axes add up to the number of columns.
        n_left_out, inverse = answer["left_out"]
        scales = 1 / np.where(varying, inverse, 1)
        total = np.sum(np.linalg.pinv(unmixing * scales) ** 2) + n_left_out
        deviations = np.where(varying, scales * np.sqrt(total / varying.sum()), 1)
    else:
        _mark_unknown(old, answer)
        return
    loadings = np.linalg.pinv(unmixing * deviations) * varying[:, None]
    kept = loadings[:, : old["n_components_"]]
    answer["deviations"] = deviations
    answer["loadings"] = loadings
    answer["variance_kept"] = variance_kept(loadings, correlations, kept)
    old["explained_variance_ratio_"] = variance_ratios(loadings, None)


def _mark_unknown(old: Plain, answer: Plain) -> None:
    """A wide fit that cut off no axis holds nothing from which the deviations would follow."""
    n_columns, n_kept = old["mixing_"].shape
    answer["deviations"] = np.ones(n_columns)
    answer["loadings"] = np.full((n_columns, old["rank_"]), np.nan)
    answer["loadings"][:, :n_kept] = old["mixing_"]
    answer["variance_kept"] = np.full(n_columns, np.nan)
    answer["doubts"] = (
        "This fit was stored without the scales of its columns, so its shares of the variance and "
        "the loadings of its discarded sources are NaN. Fit it again to get those.",
    )
    old["explained_variance_ratio_"] = np.full(old["rank_"], np.nan)


def _upgrade_format_4(old: Plain) -> None:
    """The sums and the sample for the diagnostics were one dictionary."""
    fit = old.get("_fit")
    if not fit:
        return
    moments = fit.pop("moments")
    fit["first_pass"] = None
    if moments:
        sample = {
            name: moments.pop(name) for name in ("missing", "extremes", "sample", "flat_runs")
        }
        fit["first_pass"] = {"moments": moments, "evidence": sample}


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
        "description": "ladle" if decided["criterion"] == "ladle" else test,
        "alpha": decided["alpha"],
    }
