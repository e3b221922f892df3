"""
How do I go beyond memory?
==========================

Group 20,000 shops from Parquet files that are never loaded whole, train a model on the
groups, and score every order. This uses Polars. A DuckDB relation, a Dask frame or a
PySpark frame goes through ``skib.lazy`` in the same way.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.linear_model import LogisticRegression

from skib import CategoryBottleneck, lazy

rng = np.random.default_rng(0)
risk_of_shop = rng.beta(2, 8, 20_000)


def write_orders(folder, n_files=4, n_rows=200_000):
    """Write made-up orders. How often one comes back depends on its shop."""
    for number in range(n_files):
        shop = rng.integers(len(risk_of_shop), size=n_rows)
        returned = rng.random(n_rows) < risk_of_shop[shop]
        ids = number * n_rows + np.arange(n_rows)
        orders = pl.DataFrame({"id": ids, "shop": shop, "returned": returned})
        orders = orders.with_columns(shop=pl.format("shop {}", "shop"))
        orders.write_parquet(folder / f"orders{number}.parquet")


def nats_saved(grouper, train, test):
    """Train a model on the groups, and return the log loss it saves on new rows."""
    features = lazy.transform(grouper, train, keep=["returned"])
    model = lazy.fit(LogisticRegression(), features, "returned", max_rows=50_000)
    features = lazy.transform(grouper, test, keep=["returned"])
    rates = lazy.transform(model, features, keep=["returned"], method="predict_proba")

    def log_loss(rate):
        return -pl.when("returned").then(rate).otherwise(1 - rate).log().mean()

    saved = log_loss(pl.col("returned").mean()) - log_loss(pl.col("probability_True"))
    return rates.select(saved).collect().item()


with tempfile.TemporaryDirectory() as folder:
    write_orders(Path(folder))
    orders = pl.scan_parquet(Path(folder) / "*.parquet")
    # The features of the rows that the groups were fitted to have seen their labels,
    # so the model is trained on other rows.
    part = pl.col("id") % 10
    to_group, train, test = (
        orders.filter(rows) for rows in (part > 1, part == 1, part == 0)
    )

    counted = lazy.fit(CategoryBottleneck(), to_group, "returned", columns=["shop"])
    print(counted.summary()[["group", "n_levels", "size", "P(True)"]].round(2))
    print(f"Groups from every row save {nats_saved(counted, train, test):.4f} nats.")

    tenth = to_group.gather_every(10).collect()
    sampled = CategoryBottleneck().fit(tenth[["shop"]], tenth["returned"])
    print(f"Groups from a tenth save {nats_saved(sampled, train, test):.4f} nats.")
