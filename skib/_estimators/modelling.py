"""The steps of a transformer that takes an `estimator`: check X, and fit that model.

The estimator is either the default blend, which reads any table itself, or one of the
user's, which gets X as it was given.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags

from skib._crossfit.cache import Cache
from skib._crossfit.cross_fit import CrossFit, cross_fit
from skib._crossfit.given import require_probabilities, require_regressor
from skib._crossfit.metadata import seeded_clone
from skib._data.folds.deal import warn_of_small_folds
from skib._data.folds.splits import Splits
from skib._data.samples import Samples
from skib._data.tables import check_sequence, is_table
from skib._estimators.base import check_input
from skib._utils.progress import Progress
from skib.blended import BlendedClassifier, BlendedRegressor


def is_blended(estimator: Any) -> bool:
    """Tell whether an `estimator` parameter asks for the default model."""
    return estimator is None or type(estimator) in (BlendedClassifier, BlendedRegressor)


def check_model_input(
    transformer: BaseEstimator, estimator: Any, X: Any, *, reset: bool
) -> Any:
    """Return a checked table, or for an estimator of the user's, X as it is."""
    if is_blended(estimator):
        return check_input(transformer, X, reset=reset)
    has_columns = is_table(X) if reset else hasattr(transformer, "n_features_in_")
    if has_columns:
        check_input(transformer, X, reset=reset)
        return X
    if reset:
        vars(transformer).pop("n_features_in_", None)
        vars(transformer).pop("feature_names_in_", None)
    return check_sequence(X, min_rows=int(reset))


def with_input_tags(tags: Tags, estimator: Any) -> Tags:
    """Declare that a transformer takes whatever its `estimator` takes."""
    inputs = tags.input_tags
    inputs.string = inputs.sparse = inputs.allow_nan = True
    if hasattr(estimator, "__sklearn_tags__") and not is_blended(estimator):
        for name in ("string", "sparse", "allow_nan", "pairwise"):
            setattr(inputs, name, getattr(get_tags(estimator).input_tags, name))
    return tags


def fit_model(
    transformer: BaseEstimator,
    samples: Samples,
    cv: int | Splits,
    seed: int,
    progress: Progress,
    cache: Cache | None = None,
    *,
    smoothed: bool = False,
    is_thorough: bool = False,
) -> tuple[CrossFit, Any]:
    """Cross-fit the model of P(Y|x) as one subtask. Also return it as an estimator.

    This follows the transformer's `estimator`, `n_jobs` and `random_state`.
    `is_thorough` is for the blend, and is described in `BlendOptions`.
    """
    estimator = seeded_estimator(
        transformer.estimator, samples, seed, transformer.n_jobs
    )
    samples.warn_of_ids()
    is_blend = is_blended(estimator)
    learner = estimator
    if is_blend:
        learner = replace(estimator._options(), is_thorough=is_thorough)
    fit = partial(
        cross_fit,
        samples,
        learner,
        cv,
        smoothed=smoothed,
        seed=seed,
        n_jobs=estimator.n_jobs if is_blend else transformer.n_jobs,
        progress=progress,
    )
    # An unset random_state draws a new seed for each fit, and any of them will do.
    fixed_seed = None if transformer.random_state is None else seed
    settings = cv, smoothed, is_blend and is_thorough, fixed_seed
    model = fit() if cache is None else cache.fit(fit, samples, settings)
    fitted = model.predictor.learner
    warn_of_small_folds(model.folds, samples.observations)
    return model, estimator._keep(fitted, samples) if is_blend else fitted


def seeded_estimator(
    estimator: Any, samples: Samples, seed: int, n_jobs: int | None
) -> Any:
    """Return an unfitted copy of `estimator`, or the blend that the target needs."""
    is_continuous = samples.target.values is not None
    if estimator is None:
        blend = BlendedRegressor if is_continuous else BlendedClassifier
        estimator = blend(random_state=seed)
    if is_continuous:
        require_regressor("estimator", estimator)
    elif not hasattr(type(estimator), "predict_proba"):
        # If the class has the method, only a fit can tell whether it is available.
        require_probabilities(estimator)
    estimator = seeded_clone(estimator, seed)
    if is_blended(estimator) and estimator.n_jobs is None:
        estimator.set_params(n_jobs=n_jobs)
    return estimator
