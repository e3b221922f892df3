"""What an estimator stores, and how any released format is read."""

from inspect import signature
from typing import Any

from skib._storage.format1.upgrade import upgrade
from skib._storage.plain import from_plain, to_plain

# The layout of a fitted estimator's state. See docs/development.md before changing it.
FORMAT_VERSION = 5


class PlainStateMixin:
    """Stores an estimator's fitted state as plain data, with a format version."""

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: to_plain(value) if _is_fitted_state(name) else value
            for name, value in vars(self).items()
        }
        return {**state, "_skib_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_skib_format", 1)) > FORMAT_VERSION:
            raise ValueError(
                f"This estimator was stored in format {version}, but this skib reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skib."
            )
        if version == 1:
            state = upgrade({kind.__name__ for kind in type(self).__mro__}, state)
        else:
            for name in filter(_is_fitted_state, list(state)):
                state[name] = from_plain(state[name])
        # A parameter that is newer than the file takes its default.
        for name, parameter in signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        vars(self).update(state)


def _is_fitted_state(name: str) -> bool:
    return name.startswith("_") or name.endswith("_")
