"""Three jobs on a Dask cluster. This needs the `dask` extra."""

import dask
import dask.dataframe as dd
import joblib
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.datasets import load_wine

import skib


def search_threshold(X, y):
    """Run the folds of the search on the cluster's workers."""
    search = skib.InformationBottleneckCV(thresholds=4, n_jobs=-1, random_state=0)
    with joblib.parallel_config(backend="dask"):
        search.fit(X, y)
    return search.set_params(n_jobs=None)


def transform_partitions(fitted, frame):
    """Encode a Dask frame, one partition at a time."""
    meta = pd.DataFrame(columns=fitted.get_feature_names_out(), dtype=float)

    def encode(part):
        if part.empty:
            return meta
        return pd.DataFrame(fitted.transform(part), part.index, meta.columns)

    return frame.map_partitions(encode, meta=meta)


def count_partitions(frame, x, y):
    """Count a joint table per partition, and add them up by level and label."""

    def count(part):
        return None if part.empty else skib.contingency(part[x], part[y])

    tables = dask.compute(*map(dask.delayed(count), frame.to_delayed()))
    return pd.concat(tables).groupby(level=0, dropna=False).sum()


if __name__ == "__main__":
    X, y = load_wine(return_X_y=True, as_frame=True)
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        search = search_threshold(X, y)
        print(f"The search chose I = {search.I_:.3f}")
        print(transform_partitions(search, dd.from_pandas(X, npartitions=4)).head())
        frame = dd.from_pandas(X.round().assign(label=y), npartitions=4)
        joint = count_partitions(frame, "flavanoids", "label")
        print(skib.solve(joint, 0.5, unit="fraction"))
