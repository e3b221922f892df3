"""Write the fixture of the present storage format. See docs/development.md."""

import lzma
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import sklearn
from helpers import DATA, mixed_frame
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

import skib
from skib._storage.state import FORMAT_VERSION

N_TRAIN = 60


def unfitted_cases():
    """Return, by name, an estimator with X and y. It is fitted on the first rows."""
    frame, labels = mixed_frame(90)
    frame["zoned"] = frame["day"].dt.tz_localize(ZoneInfo("Europe/Oslo"))
    frame["wait"] = frame["day"] - pd.Timestamp("2020-01-01")
    frame["long"] = 2**60 + np.arange(90) % 7
    frame["spelled"] = np.array(["1", "01", "a", "A ", "none"], dtype=object).repeat(18)
    number = frame["size"].fillna(0).to_numpy() + (labels == "red")
    counts = sparse.csr_array(np.random.default_rng(0).poisson(0.5, (90, 15)) * 1.0)
    parity = counts[:, [0]].toarray().ravel().astype(int) % 2

    def rows(**options):
        return skib.InformationBottleneck(0.2, random_state=0, **options)

    search = skib.InformationBottleneckCV(thresholds=2, cv=2, random_state=0)
    logistic = LogisticRegression()
    members = {
        name: (rows(estimator=skib.BlendedClassifier([name])), frame, labels)
        for name in ("linear", "kernel", "forest", "boosting")
    }
    rates = np.where(parity[:, None] == np.arange(2000) % 2, 0.06, 0.01)
    wide = sparse.csr_array(np.random.default_rng(0).poisson(rates) * 1.0)
    # Few distinct rows with noisy labels, which are not looked up.
    answers = np.random.default_rng(0).integers(2, size=(90, 4))
    votes = answers[:, 0] ^ (np.arange(90) % 4 == 0)
    grades = pd.Categorical(labels, np.unique(labels)[::-1], ordered=True)
    several = pd.DataFrame({"label": labels, "number": number, "parity": parity})
    several["parity"] = several["parity"].mask(np.arange(90) % 9 == 0)
    embedding = skib.EmbeddingBottleneck(None, n_components=2, random_state=0)
    controls = {"monotonic_cst": "auto", "special_values": {"long": [2**60]}}
    # Dates and amounts as a spreadsheet saves them.
    turns = np.arange(90) % 30
    days = pd.date_range("2024-01-01", periods=30)[turns].strftime("%d/%m/%Y")
    written = pd.DataFrame({"day": days, "paid": [f"1.{at:03},50 €" for at in turns]})
    by_hand = {"size": [-0.5, 0.5], "colour": [["red"], ["green", "blue"]]}
    return members | {
        "written bins": (skib.ColumnBottleneck(), written, turns > 14),
        "written rows": (rows(), written, turns > 14),
        "written counts": (skib.FeatureBottleneck(), written[["paid"]], turns > 14),
        "hand-set bins": (skib.ColumnBottleneck(bins=by_hand), frame, number > 0.5),
        "ordinal": (rows(output="ordinal"), frame, labels),
        "noisy": (skib.InformationBottleneck(None, random_state=0), answers, votes),
        "embedding": (embedding, frame, labels),
        "several targets": (embedding, frame[["size", "colour"]], several),
        "bins": (skib.ColumnBottleneck(), frame, labels),
        "bins of a number": (skib.ColumnBottleneck(**controls), frame, number),
        "one-hot bins": (skib.ColumnBottleneck(output="onehot"), frame, number > 0.5),
        "ordered": (skib.CategoryBottleneck(output="ordinal"), frame, grades),
        "wide": (rows(estimator=skib.BlendedClassifier(["linear"])), wide, parity),
        "selector": (skib.BottleneckSelector(), frame[["size", "colour"]], labels),
        "single": (skib.ColumnBottleneck(), np.c_[number].astype("f4"), labels),
        "looked up": (rows(lookup=True), answers, votes),
        "narrow": (rows(n_clusters=2), frame, labels),
        "frame": (rows(), frame, labels),
        "onehot": (rows(output="onehot"), frame[["colour", "flag"]], labels),
        "smoothed": (rows(joint="smoothed", output="divergence"), frame, labels),
        "sparse": (rows(), counts, parity),
        "continuous": (rows(n_clusters=3), frame, number),
        "own classifier": (rows(estimator=logistic), counts, parity),
        "own regressor": (rows(estimator=Ridge()), counts, number),
        "search": (search, frame, labels),
        "categories": (skib.CategoryBottleneck(), frame, labels),
        "soft": (skib.CategoryBottleneck(output="membership"), frame, number),
        "words": (skib.FeatureBottleneck(shrink=True), counts, parity),
    }


def fitted_cases():
    return {
        name: (clone(estimator).fit(X[:N_TRAIN], y[:N_TRAIN]), X, y)
        for name, (estimator, X, y) in unfitted_cases().items()
    }


def public_state(estimator):
    """Return the parameters and the fitted attributes that are plain values."""
    names = [name for name in vars(estimator) if not name.startswith("_")]
    return {name: getattr(estimator, name) for name in names if "estimator" not in name}


def record(estimator, X, y):
    """Return a pickle, and what it must give when it is opened."""
    result = {
        "estimator": pickle.dumps(estimator, protocol=4),
        "X": X,
        "y": y,
        "output": estimator.transform(X),
        "names": estimator.get_feature_names_out(),
        "state": public_state(estimator),
    }
    if hasattr(estimator, "partial_fit"):
        later = pickle.loads(result["estimator"])
        later.partial_fit(X[N_TRAIN:], y[N_TRAIN:])
        return result | {"continued": later.transform(X)}
    if isinstance(estimator, skib.BottleneckSelector):
        return result
    if isinstance(estimator, skib.ColumnBottleneck):
        summary = estimator.summary()[["label", "size"]]
        return result | {"summary": summary.to_dict("list")}
    result["clusters"] = estimator.summary().select_dtypes("number").to_numpy()
    result["score"] = estimator.score(X, y)
    if not hasattr(estimator, "solution_"):
        return result
    model = estimator.estimator_
    return result | {
        "model": pickle.dumps(model, protocol=4),
        "probabilities": getattr(model, "predict_proba", model.predict)(X),
        "encoder": estimator.solution_.encoder,
    }


def results():
    """Return, by name, a pickle of a solver's result and its attributes."""
    joint = pd.DataFrame([[5, 1], [3, 3], [1, 6]], index=["a", "b", "c"])
    solution = skib.solve(joint, 0.05)
    solved = {
        "solution": (solution, ["rate", "relevance", "encoder", "decoder", "entropy"]),
        "curve": (skib.solve_curve(joint, 3), ["rate", "relevance", "slope"]),
        "certificate": (skib.certify(joint, solution), ["gap", "proved", "optimal"]),
    }
    return {
        name: (pickle.dumps(one, protocol=4), {at: getattr(one, at) for at in names})
        for name, (one, names) in solved.items()
    }


if __name__ == "__main__":
    records = {name: record(*case) for name, case in fitted_cases().items()}
    name = f"format{FORMAT_VERSION}-cases-sklearn{sklearn.__version__}.pickle.xz"
    with lzma.open(DATA / name, "xb") as file:
        pickle.dump({"estimators": records, "results": results()}, file, protocol=4)
