"""Tables larger than memory: ``skib.lazy`` on each engine, beside its peers.

``python -m benchmarks.lazy [--folder F] [name ...]`` runs some of the engines and
peers. Each gets a fresh process for each size, whose peak memory is then its own. Spark
needs Java 17.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import skib
from benchmarks.measure import show, timed
from skib import lazy

SIZES = 2_000_000, 20_000_000
N_SHOPS, FILE_ROWS, GROUP_ROWS = 50_000, 1_000_000, 125_000
# The columns that each counted estimator is fitted to.
FITS = {
    "Groups": (skib.CategoryBottleneck(), ["shop"]),
    "Bins": (skib.ColumnBottleneck(), ["shop", "items", "amount"]),
}


def make_orders(n_rows, seed):
    """Return made-up orders. Some shops are far busier than others."""
    shops = np.random.default_rng(0)
    busyness, effects = shops.lognormal(0, 1, N_SHOPS), shops.normal(0, 0.6, N_SHOPS)
    rng = np.random.default_rng(seed)
    shop = rng.choice(N_SHOPS, n_rows, p=busyness / busyness.sum())
    items, amount = rng.integers(1, 20, n_rows), rng.lognormal(3, 1, n_rows)
    score = effects[shop] + 0.04 * items + 0.4 * np.abs(np.log(amount) - 3) - 2.2
    names = pa.array([f"shop {number}" for number in range(N_SHOPS)])
    late = (rng.random(n_rows) < expit(score)).astype(np.int32)
    columns = {"shop": names.take(shop), "items": items, "amount": amount, "late": late}
    return pa.table(columns)


def write_orders(folder, n_rows):
    folder = Path(folder) / str(n_rows)
    if not folder.exists():
        folder.mkdir()
        for number in range(n_rows // FILE_ROWS):
            orders = make_orders(FILE_ROWS, 10 + number)
            pq.write_table(orders, folder / f"{number:02}.parquet", GROUP_ROWS)
    return folder


def nats_saved(encode, columns):
    """Return the log loss that features save on new rows, in a logistic regression."""
    train, test = (make_orders(300_000, seed).to_pandas() for seed in (1, 2))
    model = LogisticRegression().fit(encode(train[columns]), train["late"])
    rates = model.predict_proba(encode(test[columns]))
    constant = np.full(len(test), train["late"].mean())
    return log_loss(test["late"], constant) - log_loss(test["late"], rates)


@contextmanager
def peak_memory():
    """Watch this process, and yield a list that ends up with its peak in MB."""
    process, peak, done = psutil.Process(), [0.0], threading.Event()

    def watch():
        while not done.wait(0.01):
            peak[0] = max(peak[0], process.memory_info().rss / 1e6)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


# Each engine yields its frame, its own group-by of a column and the label, and a way to
# compute all the rows of a frame. The group-by's result stays on the engine.


@contextmanager
def polars(folder):
    import polars as pl

    frame = pl.scan_parquet(folder / "*.parquet")

    def group_by(column):
        counts = frame.group_by(column, "late").len()
        return counts.select(pl.col("len").max()).collect(engine="streaming")

    yield frame, group_by, lambda rows: rows.sum().collect(engine="streaming")


@contextmanager
def duckdb(folder):
    import duckdb

    with duckdb.connect() as connection:
        frame = connection.read_parquet(str(folder / "*.parquet"))

        def group_by(column):
            counts = frame.aggregate("count(*) AS n", f"{column}, late")
            return counts.max("n").fetchall()

        yield frame, group_by, lambda rows: rows.aggregate("sum(COLUMNS(*))").fetchall()


@contextmanager
def dask(folder):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        frame = dd.read_parquet(folder)

        def group_by(column):
            return frame.groupby([column, "late"]).size().max().compute()

        yield frame, group_by, lambda rows: rows.sum().compute()


@contextmanager
def spark(folder):
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": "2g",
    }
    with SparkSession.builder.config(map=settings).getOrCreate() as session:
        frame = session.read.parquet(str(folder))

        def group_by(column):
            counts = frame.groupBy(column, "late").count()
            return counts.groupBy().max("count").collect()

        yield frame, group_by, lambda rows: rows.groupBy().sum().collect()


ENGINES = {engine.__name__: engine for engine in (polars, duckdb, dask, spark)}


def measure_engine(name, folder):
    """Time the counted fits and a transform, and then the engine's own group-by."""
    row, fitted = {}, {}
    with ENGINES[name](folder) as (frame, group_by, compute):
        # This loads the libraries, starts the workers, and warms Java's compiler.
        group_by("shop")
        with peak_memory() as peak:
            for label, (estimator, columns) in FITS.items():
                fitted[label], time = timed(
                    lazy.fit, estimator, frame, "late", columns=columns
                )
                row[f"{label}, s"] = time.wall
            _, time = timed(compute, lazy.transform(fitted["Bins"], frame))
        row |= {"Transform, s": time.wall, "Peak, MB": peak[0]}
        walls = {column: timed(group_by, column)[1].wall for column in FITS["Bins"][1]}
    for label, (_, columns) in FITS.items():
        row[f"{label} / group-by"] = row[f"{label}, s"] / sum(map(walls.get, columns))
        row[f"{label}, nats"] = nats_saved(fitted[label].transform, columns)
    return [row]


def eager(folder):
    """Read the table into pandas, and fit to all of it and to a tenth."""
    rows = []
    for label, (estimator, columns) in FITS.items():
        for name, step in (("in memory", 1), ("a tenth in memory", 10)):

            def fit(estimator=estimator, columns=columns, step=step):
                table = pd.read_parquet(folder, columns=[*columns, "late"])[::step]
                return estimator.fit(table[columns], table["late"])

            with peak_memory() as peak:
                fitted, time = timed(fit)
            saved = nats_saved(fitted.transform, columns)
            peak = peak[0] if step == 1 else np.nan
            rows.append(peer_row(f"{label}, {name}", time, saved, peak))
    return rows


def optbinning(folder):
    """Stream the row groups through optbinning's sketch, with its defaults."""
    from optbinning import BinningProcessSketch

    columns = FITS["Bins"][1]

    def fit():
        process = BinningProcessSketch(columns, categorical_variables=["shop"])
        for path in sorted(folder.glob("*.parquet")):
            for batch in pq.ParquetFile(path).iter_batches(GROUP_ROWS):
                rows = batch.to_pandas().astype({"shop": object})
                process.add(rows[columns], rows["late"])
        process.solve()
        return process

    with peak_memory() as peak:
        process, time = timed(fit)
    saved = nats_saved(lambda X: process.transform(X.astype({"shop": object})), columns)
    return [peer_row("BinningProcessSketch", time, saved, peak[0])]


def target_encoder(folder):
    """Fit Spark ML's TargetEncoder to the shops. It needs them numbered first."""
    from pyspark.ml import Pipeline
    from pyspark.ml.feature import StringIndexer, TargetEncoder

    with spark(folder) as (frame, group_by, _):
        indexer = StringIndexer(inputCol="shop", outputCol="code", handleInvalid="keep")
        # This smoothing is about the best, given how the shops were made.
        encoder = TargetEncoder(
            inputCol="code", outputCol="rate", labelCol="late", smoothing=20.0
        )
        group_by("shop")
        model, time = timed(Pipeline(stages=[indexer, encoder]).fit, frame)
        shops = frame.select("shop").distinct()
        rates = model.transform(shops).select("shop", "rate").toArrow().to_pandas()
    odds = logit(rates.set_index("shop")["rate"])
    saved = nats_saved(
        lambda X: X["shop"].map(odds).fillna(odds.mean()).to_frame(), ["shop"]
    )
    return [peer_row("Spark ML's TargetEncoder", time, saved, np.nan)]


def peer_row(name, time, saved, peak):
    seconds = {"Seconds": time.wall, "Python's CPU, s": time.cpu}
    return {"Fit": name, **seconds, "Nats": saved, "Peak, MB": peak}


PEERS = {peer.__name__: peer for peer in (eager, optbinning, target_encoder)}


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(names=(*ENGINES, *PEERS), folder=None, sizes=SIZES):
    with tempfile.TemporaryDirectory() as temporary:
        folders = {size: write_orders(folder or temporary, size) for size in sizes}
        for name in names:
            job = (measure_engine, name) if name in ENGINES else (PEERS[name],)
            rows = [
                {"Rows": f"{size:,}", **row}
                for size in sizes
                for row in in_fresh_process(*job, folders[size])
            ]
            show(name, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*ENGINES, *PEERS])
    parser.add_argument("--folder", help="where to keep the Parquet files for reuse")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    main(**vars(parser.parse_args()))
