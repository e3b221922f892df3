"""Group the words of a real corpus: `partition` and FeatureBottleneck."""

import numpy as np
from scipy import sparse
from sib import SIB
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline

import skib
from benchmarks.data import fortunes
from benchmarks.measure import information, show, timed


def against_sib(texts, topics):
    counts = CountVectorizer(max_features=6000).fit_transform(texts)
    table = counts.T @ (topics[:, None] == np.unique(topics)).astype(float)
    rows = []
    for groups in (20, 50):
        solution, own = timed(skib.partition, table, n_clusters=groups, repeats=3)
        sib = SIB(groups, random_state=0, n_jobs=1, uniform_prior=False)
        _, peer = timed(sib.fit, sparse.csr_matrix(table), repeats=3)
        kept = [
            information(encoder.T @ table)
            for encoder in (solution.encoder, np.eye(groups)[sib.labels_])
        ]
        rows.append(
            {
                "Groups": groups,
                "Seconds": own,
                "Time, over sIB's": own / peer,
                "Relevance, over sIB's": f"{kept[0] / kept[1]:.4f}",
            }
        )
    show("`partition` on {:,} words by {} topics".format(*table.shape), rows)


def fold_scores(step, texts, topics, train, test):
    """Return the accuracy of a logistic regression and of naive Bayes after a step."""
    known, new = (
        step.fit_transform(texts[train], topics[train]),
        step.transform(texts[test]),
    )
    models = [LogisticRegression(max_iter=2000)]
    # Naive Bayes refuses the negative output of an SVD.
    models += [MultinomialNB()] if known.min() >= 0 else []
    return [
        model.fit(known, topics[train]).score(new, topics[test]) for model in models
    ]


def accuracy(texts, topics):
    steps = {
        "Full vocabulary": "passthrough",
        "`FeatureBottleneck`, 50 groups": skib.FeatureBottleneck(None, n_clusters=50),
        "The same, with `shrink=True`": skib.FeatureBottleneck(
            None, n_clusters=50, shrink=True
        ),
        "`SelectKBest(chi2, k=50)`": SelectKBest(chi2, k=50),
        "`TruncatedSVD(50)`": TruncatedSVD(50, random_state=0),
    }
    vectorizers = {
        "All words": CountVectorizer(),
        "`min_df=2`": CountVectorizer(min_df=2),
        "`min_df=2`, no stop words": CountVectorizer(min_df=2, stop_words="english"),
    }
    splits = list(StratifiedKFold(5, shuffle=True, random_state=0).split(texts, topics))
    rows = []
    for name, step in steps.items():
        rows.append({"Columns": name})
        for words, vectorizer in vectorizers.items():
            both = make_pipeline(vectorizer, step)
            scores = [fold_scores(both, texts, topics, *split) for split in splits]
            rows[-1][words] = " / ".join(
                f"{one:.3f}" for one in np.mean(scores, axis=0)
            )
    show("Accuracy of a logistic regression / of naive Bayes", rows)


def main():
    texts, topics = fortunes()
    against_sib(texts, topics)
    accuracy(texts, topics)
