"""Answers that are of no use: no source kept, or all of them."""

from collections.abc import Iterator

_A_FEW = 4


def doubts_about_extremes(
    dimension: int, n_kept: int, rank: int, criterion: str, shared_noise: bool
) -> Iterator[str]:
    if not n_kept:
        verdict = "all sources of X look alike" if shared_noise else "X looks like white noise"
        yield (
            f"No signal found: {verdict} at these lags, so transform will return zero columns. "
            "Set min_components=1 if a later step needs one, try other lags, and check that the "
            "rows were not shuffled."
        )
    if rank > _A_FEW and dimension == rank - shared_noise:
        finding = f"Nothing was dropped: all {rank} sources count as signals."
        remedies = ["If X was filtered, averaged, differenced or resampled, use noise='shared'."]
        if shared_noise:
            finding, remedies = f"No two of the {rank} sources are alike, so only one is noise.", []
        if criterion not in ("robust", "sign_flip"):
            remedies.append("If its variance changes, use criterion='sign_flip'.")
        yield " ".join(
            [finding, *remedies, "To keep only the strongest, set a share, as n_components=0.9."]
        )
