"""From a strategy's name to its fitted policy."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from execsim.errors import InputError
from execsim.model.problem import Problem
from execsim.model.settings import Integer, Settings
from execsim.plugins import blaming, installed, keywords_for, load_from_file, load_installed, split_name
from execsim.policy.base import Policy, Rule, Strategy
from execsim.progress import progress

GROUP = "execsim.strategies"
FIT_PATHS = 50_000
SEED = 1
_OTHER_NAMES = {"twap": "uniform"}
FitPaths = Annotated[Integer, Field(ge=2, le=50_000_000)]
Seed = Annotated[Integer, Field(ge=0)]
Strategies = Iterable[str | Strategy] | str | Strategy


class _Request(Settings):
    paths: FitPaths
    seed: Seed


class NamedStrategy(str):
    """The name of a strategy object, which carries the object wherever a name can go."""

    strategy: Strategy


def fit(strategy: str | Strategy, problem: Problem, *, paths: int = FIT_PATHS, seed: int = SEED) -> Policy:
    """Fit a strategy, given as an object or by a name such as "ps:6" or "my_file.py:MyStrategy"."""
    name = usual_spelling(strategy)
    return fit_as(name, find_strategy(name), problem, paths, seed)


def fit_as(name: str, strategy: Strategy, problem: Problem, paths: int, seed: int) -> Policy:
    """Fit a strategy and stamp the policy with how it came about."""
    request = _Request(paths=paths, seed=seed)
    if not isinstance(problem, Problem):
        raise InputError("fit needs an execsim.Problem. For a scenario, call scenario.fit(strategy).")
    with progress(f"Fitting {name}"), blaming(f"The strategy '{name}' could not be fitted"):
        policy = _as_policy(strategy.fit(problem, request.paths, request.seed), problem)
    policy.name, policy.paths, policy.seed = str(name), request.paths, request.seed
    return policy


def as_list(strategies: Strategies) -> list[Any]:
    """Take several strategies, one alone, or the text of the flag."""
    if isinstance(strategies, str):
        return strategies.split(",")
    return list(strategies) if isinstance(strategies, Iterable) and not hasattr(strategies, "fit") else [strategies]


def strategy_names(strategies: Strategies) -> tuple[str, ...]:
    """Name each strategy, and refuse a list that is empty or repeats a name."""
    names: list[str] = []
    for each in as_list(strategies):
        name = usual_spelling(each)
        if name in names and isinstance(name, NamedStrategy):  # one class, with other settings
            name = _named(name.strategy, f"{name}#{len(names) + 1}")
        if name in names:
            raise InputError(f"lists '{name}' twice. Remove one.")
        names.append(name)
    if not names or not all(names):
        raise InputError('needs names, such as ["uniform", "ps:6"].')
    return tuple(names)


def usual_spelling(name: str | Strategy) -> str:
    """Write an installed strategy as it is registered, so that "N1" is known for "n1" and "TWAP" for "uniform"."""
    if isinstance(name, NamedStrategy):
        return name
    if not isinstance(name, str):
        return _named(name, type(name).__name__)
    file, key, arguments = split_name(name)
    spellings = (key, key.lower(), key.lower().replace("_", "-"), _OTHER_NAMES.get(key.lower()))
    usual = None if file else next((spelling for spelling in spellings if spelling in installed(GROUP)), None)
    return ":".join((usual, *arguments)) if usual else name.strip()


def find_strategy(name: str, folder: Path | None = None) -> Strategy:
    """Build the strategy that a name stands for. A file is looked for in `folder` first."""
    if isinstance(name, NamedStrategy):
        return name.strategy
    file, key, arguments = split_name(usual_spelling(name))
    if file and key in (file, ""):
        raise InputError(f"Name the class in the strategy '{name}', as in '{file}:MyStrategy'.")
    names_a_class = "." in key or (arguments and arguments[0].isidentifier() and arguments[0][0].isupper())
    if not file and key not in installed(GROUP) and names_a_class:
        raise InputError(f"Unknown strategy '{name}'. Name your own by its file, as in folder/my_file.py:MyStrategy.")
    factory = load_from_file(file, key, folder) if file else load_installed(GROUP, key, what="strategy")
    with blaming(f"The strategy '{name}' cannot be used"):
        if not hasattr(factory, "fit"):
            raise InputError("it should be a subclass of execsim.Strategy, with a method fit(problem, paths, seed).")
        strategy: Strategy = factory(**keywords_for(factory, arguments))
    return strategy


def _named(strategy: Strategy, name: str) -> NamedStrategy:
    if isinstance(strategy, type) or not hasattr(strategy, "fit"):
        raise InputError(
            f'A strategy is a name such as "ps:6" or an object such as MyStrategy(), not {strategy!r:.60}.'
        )
    named = NamedStrategy(name)
    named.strategy = strategy
    return named


def _as_policy(fitted: object, problem: Problem) -> Policy:
    if isinstance(fitted, Policy):
        if fitted.problem != problem:
            raise InputError("it returned a policy for another problem. Pass on the problem that fit is given.")
        if type(fitted).decide is Policy.decide:
            return fitted
    function = getattr(fitted, "decide", fitted)
    if not callable(function):
        raise InputError(f"fit returned {fitted!r:.40}. Return an execsim.Schedule, execsim.Table or execsim.Rule.")
    return Rule(problem, function)
