"""A Dask cluster can also run the folds of an eager fit, through joblib."""

import joblib
from distributed import get_task_stream
from lazy_helpers import make_orders
from numpy.testing import assert_equal
from sklearn.base import clone

import skib


def test_a_search_on_dask_gives_the_results_of_one_machine(dask_client):
    orders = make_orders(100)
    X, y = orders[["size", "delay"]], orders["late"]
    local = skib.InformationBottleneckCV(thresholds=3, cv=2, random_state=0).fit(X, y)
    with (
        dask_client.as_current(),
        get_task_stream(dask_client) as stream,
        joblib.parallel_config(backend="dask", client=dask_client),
    ):
        search = clone(local).set_params(n_jobs=-1).fit(X, y)
    assert stream.data, "The search ran no task on the cluster."
    assert_equal(search.cv_results_, local.cv_results_)
