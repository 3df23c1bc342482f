"""From a case's settings to the market that the simulator runs, and to words."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from execsim.errors import InputError
from execsim.market.prices import PriceProcess
from execsim.market.session import Outcome
from execsim.market.simulator import simulate
from execsim.market.stresses import CheckedImpact, CheckedPrices, ReshapedImpact, ScaledImpact, StressedPrices
from execsim.market.venue import Conditions
from execsim.model.units import ImpactModel, Units
from execsim.plugins import blaming, keywords_for, load_from_file, split_name
from execsim.scenario.schema import Simulation
from execsim.scenario.validation import AS_FITTED, Case
from execsim.studies.breakdown import TRACED_PATHS, breakdown
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.scores import Candidate, beside_n1, figures_beside_n1

_KINDS: dict[type, str] = {PriceProcess: "price process", ImpactModel: "impact model"}
_WORDS = {
    "volatility": "volatility is {:g} times the forecast",
    "tail_degrees": "shocks follow Student's t with {:g} degrees of freedom",
    "clustering": "volatility wanders, and its logarithm has standard deviation {:g}",
    "jumps": "{:.0%} of variance comes in jumps, one on average",
    "autocorrelation": "neighbouring shocks have correlation {:+g}",
    "forecast_error": "each day's volatility and volume miss the forecast {:g} times as far as real days' do, and "
    "temporary impact follows them",
    "impact": "impact is {:g} times the estimate",
    "impact_exponent": "temporary impact grows as the slice to the power {:g}",
    "impact_half_life": "temporary impact lingers, with a half-life of {:.0%} of the horizon",
    "latency": "orders arrive {:.0%} of an interval late",
    "partial_fills": "{:.0%} of orders fill only in part",
}


@dataclass(frozen=True)
class StressCase:
    """A case, with the code of the plugins that it names."""

    case: Case
    price_process: Any = None
    impact_model: Any = None

    @classmethod
    def of(cls, case: Case, folder: Path | None) -> Self:
        """Pin a case's plugins, and refuse any that cannot be loaded."""
        given = case.price_process, case.impact_model
        stress = cls(case, *(Plugin.in_file(one, folder) if isinstance(one, str) else one for one in given))
        stress.conditions(1)
        return stress

    def conditions(self, intervals: int) -> Conditions:
        case = self.case
        prices: PriceProcess = PriceProcess()
        impact: ImpactModel = ImpactModel()
        if self.price_process is not None:
            prices = CheckedPrices(_name(case.price_process), _instance(self.price_process, PriceProcess))
        if self.impact_model is not None:
            impact = CheckedImpact(_name(case.impact_model), _instance(self.impact_model, ImpactModel))
        elif case.impact_exponent or case.impact_half_life:
            impact = ReshapedImpact(case.impact_exponent, case.impact_half_life)
        return Conditions(
            StressedPrices(prices, **{key: value for key, value in case if key in StressedPrices.__annotations__}),
            impact if case.impact == 1 else ScaledImpact(impact, case.impact),
            case.latency,
            case.partial_fills,
            frozenset(halted_intervals(case, intervals)),
        )


def score(
    stress: StressCase, candidate: Candidate, n1: Candidate, units: Units, simulation: Simulation
) -> dict[str, float]:
    """A job: one policy and N1 on the same paths of one market. The books keep to the parameters of the fit."""
    own, baseline = beside_n1(_simulated, candidate, n1, stress, units, simulation)
    figures = figures_beside_n1(units, own.costs, baseline.costs) | {"unfilled": own.unfilled}
    return figures | breakdown(units, own) if stress.case.name == AS_FITTED else figures


def _simulated(candidate: Candidate, stress: StressCase, units: Units, simulation: Simulation) -> Outcome:
    return simulate(
        candidate.policy,
        units,
        paths=simulation.test_paths,
        seed=simulation.seed,
        conditions=stress.conditions(units.problem.intervals),
        traced=TRACED_PATHS if stress.case.name == AS_FITTED else 0,
        batch_size=simulation.batch_size,
    )


def halted_intervals(case: Case, intervals: int) -> range:
    """At least one whole interval, moved earlier if it would run past the end."""
    length = max(round(case.halt * intervals), 1) if case.halt else 0
    before = min(int(case.halt_start * intervals + 1e-9), intervals - length)
    return range(before + 1, before + length + 1)


def describe_case(case: Case, units: Units) -> str:
    """Say how a case differs from the fitted market."""
    changed = [key for key in _WORDS if getattr(case, key) != Case.model_fields[key].default]
    parts = [_WORDS[key].format(getattr(case, key)).replace(" 1 times as", " as") for key in changed]
    if case.drift:
        way = "for" if case.drift > 0 else "against"
        parts.append(f"the price drifts {abs(case.drift):g} standard deviations {way} the order over the horizon")
    if halted := halted_intervals(case, units.problem.intervals):
        span = f"in interval {halted[0]}" if len(halted) == 1 else f"in intervals {halted[0]} to {halted[-1]}"
        if units.real:
            span = f"from {units.clock(halted[0])} to {units.clock(halted[-1] + 1)}"
        parts.append(f"nothing fills {span}")
    for what, plugin in (("prices come", case.price_process), ("impact comes", case.impact_model)):
        if plugin is not None:
            parts.append(f"{what} from {_name(plugin)}")
    return "; ".join(parts) or "the market that the policies were fitted for"


def _name(plugin: Any) -> str:
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


def _instance(plugin: Any, kind: type) -> Any:
    found, name = plugin, _name(plugin)
    arguments: list[str] = []
    if isinstance(plugin, Plugin):
        file, key, arguments = split_name(plugin.local_name())
        name, found = plugin.name, load_from_file(file or "", key)
    with blaming(f"The {_KINDS[kind]} '{name}' cannot be used"):
        if inspect.isclass(found) and issubclass(found, kind):
            return found(**keywords_for(found, arguments))
        if not isinstance(found, kind) or arguments:
            raise InputError(f"it should be a subclass of execsim.{kind.__name__}.")
    return found
