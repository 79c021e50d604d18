"""Other libraries' unmixing matrices. All but FastICA need the `bench` extra."""

import numpy as np
from sklearn.decomposition import FastICA


def picard_unmixing(X: np.ndarray) -> np.ndarray:
    from picard import picard

    whitener, unmixing, _ = picard(X.T, ortho=False, extended=True, random_state=0)
    return unmixing @ whitener


def fastica_unmixing(X: np.ndarray) -> np.ndarray:
    return FastICA(whiten="unit-variance", random_state=0).fit(X).components_


def coroica_unmixing(X: np.ndarray) -> np.ndarray:
    from coroica import CoroICA

    model = CoroICA(partitionsize=len(X) // 10, timelags=list(range(1, 7)), max_iter=200)
    return model.fit(X).V_


PEERS = {"Picard": picard_unmixing, "FastICA": fastica_unmixing, "coroICA": coroica_unmixing}
