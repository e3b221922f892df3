"""The four engines. Dask and Spark listen only on the loopback address."""

import itertools
import os
import sys
import warnings

import pytest
from lazy_helpers import Dask, DuckDB, Polars, Spark


@pytest.fixture(scope="session")
def dask_client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves its health over HTTP even without a dashboard.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    # It is no default, so that the tests of other folders do not run on it.
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def spark_session(tmp_path_factory):
    pytest.importorskip("pyspark")
    from pyspark.sql import SparkSession

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", os.pathsep.join(filter(None, sys.path)))
        settings = {
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            # Short jobs start sooner without Java's second compiler.
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.session.timeZone": "Europe/Oslo",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        }
        builder = SparkSession.builder.master("local[2]").config(map=settings)
        with builder.getOrCreate() as session:
            yield session


@pytest.fixture
def paths(tmp_path):
    """New folders for Parquet files."""
    return (tmp_path / f"table{number}" for number in itertools.count())


@pytest.fixture
def polars(paths):
    return Polars(paths)


@pytest.fixture
def duckdb(paths):
    engine = DuckDB(paths)
    with engine.connection:
        yield engine


@pytest.fixture
def dask(paths, dask_client):
    from dask import config

    with config.set(scheduler=dask_client.get):
        yield Dask(paths)


@pytest.fixture
def spark(paths, spark_session):
    with warnings.catch_warnings():
        # PySpark says this of any Python function, though skib passes it only Arrow.
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
        yield Spark(paths, spark_session)


@pytest.fixture(params=["polars", "duckdb", "dask", "spark"])
def engine(request):
    return request.getfixturevalue(request.param)
