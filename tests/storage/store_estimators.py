"""Write the fixture of the present storage format. See docs/development.md."""

import lzma
import pickle

import sklearn
from helpers import DATA, mixed_frame

import skib
from skib._storage.state import FORMAT_VERSION


def fitted_estimators():
    """Return pairs of a fitted estimator and rows for it, both seen and new."""
    frame, labels = mixed_frame(80)
    table = frame.astype(object).where(frame.notna(), None).assign(day=None).to_numpy()
    table[:, 4] = frame["day"].to_numpy().astype("M8[D]").astype(object)
    counts = frame[["count", "flag", "constant"]].fillna(0).to_numpy(float)
    pairs = [
        (skib.InformationBottleneck(random_state=0), table),
        (skib.InformationBottleneck(joint="smoothed", random_state=0), table),
        (skib.InformationBottleneckCV(thresholds=2, cv=2, random_state=0), table),
        (skib.CategoryBottleneck(), table),
        (skib.CategoryBottleneck(output="membership"), table),
        (skib.FeatureBottleneck(), counts),
    ]
    return [(estimator.fit(X[:60], labels[:60]), X) for estimator, X in pairs]


def public_state(estimator):
    """Return the parameters and the fitted attributes that are plain values."""
    names = [name for name in vars(estimator) if not name.startswith("_")]
    return {name: getattr(estimator, name) for name in names if name != "estimator_"}


if __name__ == "__main__":
    records = [
        (estimator, X, estimator.transform(X), public_state(estimator))
        for estimator, X in fitted_estimators()
    ]
    name = f"format{FORMAT_VERSION}-sklearn{sklearn.__version__}.pickle.xz"
    with lzma.open(DATA / name, "xb") as file:
        pickle.dump(records, file, protocol=4)
