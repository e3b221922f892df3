"""Report the steps of a fit to scikit-learn's callbacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sklearn.base import BaseEstimator
from sklearn.callback import CallbackContext

from skib._utils.parallel import Result


@dataclass(frozen=True)
class Progress:
    """One task of a fit. With no context, nothing is reported."""

    estimator: BaseEstimator | None = None
    context: CallbackContext | None = None

    @contextmanager
    def running(self) -> Iterator["Progress"]:
        """Report this task's beginning and end."""
        if self.context is not None:
            self.context.call_on_fit_task_begin(estimator=self.estimator)
        yield self
        if self.context is not None:
            self.context.call_on_fit_task_end(estimator=self.estimator)

    @contextmanager
    def task(self, name: str, steps: int = 0) -> Iterator["Progress"]:
        """Run a subtask that has `steps` subtasks of its own."""
        child = self.context and self.context.subcontext(name, max_subtasks=steps)
        with Progress(self.estimator, child).running() as progress:
            yield progress

    def collect(self, name: str, results: Iterator[Result], count: int) -> list[Result]:
        """Run a subtask that draws `count` results, each a step."""
        with self.task(name, count) as progress:
            collected = []
            for _ in range(count):
                with progress.task(name):
                    collected.append(next(results))
            # Run the iterator to its end, so that it releases its workers.
            return [*collected, *results]
