"""The usual classifiers, each behind the preparation that it needs."""

from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC


def prepared(model):
    """Return a model that takes frames: numbers filled and scaled, the rest one-hot."""
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")), remainder=levels
    )
    return make_pipeline(columns, model)


def usual_classifiers(seed):
    """Return scikit-learn's defaults, for frames from `with_categories`."""
    return {
        "Logistic": prepared(LogisticRegression(max_iter=2000)),
        "LDA": prepared(LinearDiscriminantAnalysis()),
        "SVC": prepared(SVC()),
        "Forest": prepared(RandomForestClassifier(random_state=seed)),
        "Boosting": HistGradientBoostingClassifier(random_state=seed),
    }
