"""Put a table on an engine, as Parquet files, and fetch a result from it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin


class Engine:
    def __init__(self, paths):
        self.paths = paths

    def frame(self, table, parts=3):
        """Return a lazy frame of a pandas or an Arrow table, split among some files."""
        if isinstance(table, pd.DataFrame):
            table = pa.Table.from_pandas(table, preserve_index=False)
        table = table.replace_schema_metadata()
        folder = next(self.paths)
        folder.mkdir()
        ends = np.linspace(0, len(table), parts + 1).astype(int)
        for number in range(parts):
            part = table[ends[number] : ends[number + 1]]
            pq.write_table(part, folder / f"{number:02}.parquet")
        return self.scan(folder)

    def rows(self, frame):
        """Return the rows of a lazy frame, in the order of its first column."""
        rows = self.arrow(frame).to_pandas()
        return rows.sort_values(rows.columns[0], ignore_index=True)


class Polars(Engine):
    def scan(self, folder):
        import polars

        return polars.scan_parquet(folder / "*.parquet")

    def arrow(self, frame):
        return frame.collect(engine="streaming").to_arrow()


class DuckDB(Engine):
    def __init__(self, paths):
        import duckdb

        super().__init__(paths)
        self.connection = duckdb.connect(config={"threads": 2})
        self.connection.execute("SET TimeZone = 'Europe/Oslo'")

    def scan(self, folder):
        return self.connection.read_parquet(str(folder / "*.parquet"))

    def arrow(self, frame):
        return frame.to_arrow_table()


class Dask(Engine):
    def scan(self, folder):
        import dask.dataframe

        return dask.dataframe.read_parquet(folder)

    def arrow(self, frame):
        return pa.Table.from_pandas(frame.compute(), preserve_index=False)


class Spark(Engine):
    def __init__(self, paths, session):
        super().__init__(paths)
        self.session = session

    def scan(self, folder):
        return self.session.read.parquet(str(folder))

    def arrow(self, frame):
        return frame.toArrow()


def make_orders(n_rows, seed=0, n_shops=200):
    """Return orders sorted by day. "late" and "delay" depend on all but "id"."""
    rng = np.random.default_rng(seed)
    shop = rng.integers(n_shops, size=n_rows)
    size = rng.integers(1, 9, n_rows)
    price = rng.lognormal(3, 1, n_rows)
    days = np.sort(rng.uniform(0, 700, n_rows))
    score = np.random.default_rng(0).normal(0, 0.7, n_shops)[shop] - 1.5
    score += 0.15 * size + 0.5 * np.abs(np.log(price) - 3) - 0.8 * (days > 400)
    return pd.DataFrame(
        {
            "id": np.arange(n_rows),
            "shop": np.where(shop == 0, None, np.char.add("s", shop.astype(str))),
            "size": size,
            "price": np.where(rng.random(n_rows) < 0.05, np.nan, price),
            "day": np.datetime64("2023-01-01", "us") + (86_400 * days).astype("m8[s]"),
            "late": np.where(rng.random(n_rows) < expit(score), "yes", "no"),
            "delay": score + rng.normal(size=n_rows),
        }
    )


class Recorder(TransformerMixin, BaseEstimator):
    """Keeps what it is fitted to."""

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None, groups=None):
        self.X_, self.y_, self.weights_, self.groups_ = X, y, sample_weight, groups
        return self

    def transform(self, X):
        return X


class UnweightedRecorder(Recorder):
    def fit(self, X, y):
        return super().fit(X, y)
