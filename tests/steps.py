"""Getting between the steps of a run."""

import pkgutil
from importlib import import_module
from unittest import mock

from mdcore_flows import steps
from mdcore_flows.runner import sequence

STEPS = {
    module.name
    for module in pkgutil.iter_modules(steps.__path__)
    if hasattr(import_module(f"{steps.__name__}.{module.name}"), "perform")
}


def around_step(name, wrapper):
    """A context in which `wrapper(run, attempt)` replaces each attempt at a step, or at any."""
    original = sequence.attempt_step

    def wrapped(run, step, perform):
        if name not in (None, step):
            return original(run, step, perform)
        return wrapper(run, lambda: original(run, step, perform))

    return mock.patch.object(sequence, "attempt_step", wrapped)


def before_step(name, action):
    return around_step(name, lambda run, attempt: (action(run), attempt())[1])


def after_step(name, action):
    return around_step(name, lambda run, attempt: (attempt(), action(run))[0])
