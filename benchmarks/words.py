"""Group the words of a real corpus: `partition` and FeatureBottleneck."""

import numpy as np
from scipy import sparse
from sib import SIB
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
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


def accuracy(texts, topics):
    models = {
        "Full vocabulary": [MultinomialNB()],
        "`FeatureBottleneck`, 50 groups": [
            skib.FeatureBottleneck(None, n_clusters=50),
            MultinomialNB(),
        ],
        "The same, with `shrink=True`": [
            skib.FeatureBottleneck(None, n_clusters=50, shrink=True),
            MultinomialNB(),
        ],
        "`SelectKBest(chi2, k=50)`": [SelectKBest(chi2, k=50), MultinomialNB()],
        # Its output can be negative, which MultinomialNB refuses.
        "`TruncatedSVD(50)`, logistic regression": [
            TruncatedSVD(50, random_state=0),
            LogisticRegression(max_iter=2000),
        ],
    }
    vectorizers = {
        "All words": CountVectorizer(),
        "`min_df=2`": CountVectorizer(min_df=2),
        "`min_df=2`, no stop words": CountVectorizer(min_df=2, stop_words="english"),
    }
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    rows = []
    for name, steps in models.items():
        rows.append({"Columns": name})
        for words, vectorizer in vectorizers.items():
            pipeline = make_pipeline(vectorizer, *steps)
            scores = cross_val_score(pipeline, texts, topics, cv=folds)
            rows[-1][words] = f"{scores.mean():.3f}"
    show("Accuracy of MultinomialNB on the topics", rows)


def main():
    texts, topics = fortunes()
    against_sib(texts, topics)
    accuracy(texts, topics)
