"""Reproduce the four figures and Table I of Chen et al. (arXiv 2308.11296).

The figures are saved in the current folder. This needs the `plot` extra.
"""

import time
import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

import skib

MODELS = {"Bernoulli": skib.datasets.bernoulli(), "Gaussian": skib.datasets.gaussian()}
# Table I as printed: the model, I, the slope, and GAS's speed-up over BA.
PRINTED = [
    ("Bernoulli", 0.0823, 2.1906, 1.75),
    ("Bernoulli", 0.1308, 2.3299, 1.42),
    ("Bernoulli", 0.1927, 2.6432, 0.96),
    ("Gaussian", 0.1, 2.5687, 82.48),
    ("Gaussian", 0.2, 3.9357, 61.02),
    ("Gaussian", 0.3, 11.2435, 55.41),
]


def draw_curve(ax, title, joint, exact_rate, top, betas):
    """Draw the closed form, GAS at even thresholds, and BA at even slopes."""
    fine = np.linspace(0, top, 200)
    ax.plot(exact_rate(fine), fine, color="0.6", label="Closed form")
    curve = skib.solve_curve(joint, np.linspace(0, top, len(betas)))
    ax.plot(curve.rate, curve.relevance, "o", ms=4, label="GAS")
    points = [skib.blahut_arimoto(joint, beta) for beta in betas]
    rates, relevances = np.transpose([(p.rate, p.relevance) for p in points])
    ax.plot(rates, relevances, "x", ms=8, color="C3", label="Blahut-Arimoto")
    ax.set(title=title, xlabel="Rate I(X;T) (nats)", ylabel="Relevance I(T;Y) (nats)")
    ax.legend(loc="lower right")
    print(f"{title}: {len(betas)} slopes give BA {len(set(rates.round(4)))} points")


def panels(count):
    return pyplot.subplots(1, count, figsize=(5.5 * count, 3.8), layout="constrained")


def figures():
    figure, axes = panels(2)
    tops = MODELS["Bernoulli"].max_relevance, 0.3
    for ax, (name, model), top in zip(axes, MODELS.items(), tops, strict=True):
        draw_curve(ax, name, model.joint, model.rate, top, np.linspace(1, 11.25, 20))
    figure.savefig("figure1.png")

    figure, axes = panels(2)
    for name, I, *_ in PRINTED:
        ax, model = axes[list(MODELS).index(name)], MODELS[name]
        errors = np.abs(skib.solve(model.joint, I).history - model.rate(I)) + 1e-16
        ax.semilogy(np.arange(len(errors)) + 1, errors, ".-", label=f"I = {I}")
        ax.set(xlabel="Iteration", ylabel="Error in the rate (nats)")
        ax.set(title=name, xlim=(0, 60), ylim=(1e-17, 1))
        ax.legend()
    axes[0].text(3, 1e-16, "The start is already the optimum.")
    figure.savefig("figure2.png")

    X, y = load_iris(return_X_y=True)
    straight = {
        "figure3.png": ("Block matrix", skib.datasets.block().joint, np.log(2)),
        "figure4.png": ("Iris", skib.contingency(list(map(tuple, X)), y), np.log(3)),
    }
    for file, (name, joint, top) in straight.items():
        figure, ax = panels(1)
        draw_curve(ax, name, joint, lambda I: I, top, np.linspace(0.1, 5, 20))
        figure.savefig(file)


def search_slope(joint, I):
    """Bisect BA's slope until its relevance is within 1e-6 of the threshold."""
    low, high = 1.0, 50.0
    for _ in range(50):
        found = skib.blahut_arimoto(joint, (low + high) / 2)
        if abs(found.relevance - I) < 1e-6:
            break
        low, high = (found.slope, high) if found.relevance < I else (low, found.slope)
    return found


def table():
    rows = []
    for name, I, slope, speed_up in PRINTED:
        model, start = MODELS[name], time.perf_counter()
        solution = skib.solve(model.joint, I)
        middle = time.perf_counter()
        search_slope(model.joint, I)
        ratio = (time.perf_counter() - middle) / (middle - start)
        error = f"{abs(solution.rate - model.rate(I)):.0e}"
        rows.append((name, I, error, solution.slope, slope, round(ratio, 1), speed_up))
    columns = "model", "I", "error", "slope", "printed", "speed-up", "printed"
    print(pd.DataFrame(rows, columns=columns).round(4).to_string(index=False))
    print(
        "The speed-up is over skib's own BA, whose start suits the Gaussian model.\n"
        "docs/benchmarks.md has the speed-up over BA from a random start."
    )


if __name__ == "__main__":
    # BA crawls near the slope at which clusters first part.
    warnings.simplefilter("ignore", ConvergenceWarning)
    figures()
    table()
