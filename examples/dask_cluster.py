"""
How do I go beyond one machine?
===============================

Three jobs on a Dask cluster: a search for the threshold, a transform of a Dask frame,
and a joint table that is summed over partitions. This needs the ``dask`` extra.
"""

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import skib


def make_orders(n_rows, seed=0):
    """Return made-up orders. Dask gives the text a dtype of its own, gaps and all."""
    rng = np.random.default_rng(seed)
    carrier, weight = rng.integers(4, size=n_rows), rng.normal(5, 1, n_rows)
    late = carrier + weight + rng.normal(0, 0.5, n_rows) > 6.5
    orders = {
        "carrier": np.array(["air", "road", "sea", None])[carrier],
        "weight": weight,
        "outcome": np.where(late, "late", "on time"),
    }
    return pd.DataFrame(orders)


def search_threshold(X, y):
    """Run the folds of the search on the cluster's workers."""
    search = skib.InformationBottleneckCV(thresholds=4, cv=3, n_jobs=-1, random_state=0)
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
    sample, columns = make_orders(300), ["carrier", "weight"]
    orders = dd.from_pandas(make_orders(10_000, seed=1), npartitions=4)
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        search = search_threshold(sample[columns], sample["outcome"])
        print(f"The search chose I = {search.I_:.3f}")
        print(transform_partitions(search, orders[columns]).head())
        joint = count_partitions(orders, "carrier", "outcome")
        print(skib.solve(joint, 0.5, unit="fraction").to_frame().round(2))
