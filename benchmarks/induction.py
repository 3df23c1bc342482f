"""The speed of `optimal` and `ratio`. `python -m benchmarks.induction` measures their accuracy, in some minutes."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import execsim
from benchmarks.figure import Figure, median_seconds
from execsim.kit import Grid
from execsim.studies.statistics import Estimate
from execsim_strategies.solvers.induction import solve
from execsim_strategies.solvers.induction.meshes import Resolution
from tests.strategies.yardstick import paired_losses, plain_optimum, random_problem, with_desk_parts

SMALL_GAP = 2.5e-3
"""Below this, 2% of the gap is less than 5e-5, and the shortfall is reported in units of the objective."""


def problem(intervals, market_power=0.1, risk_aversion=1, target_cost=0.1, **limits):
    return execsim.Problem(
        intervals=intervals, market_power=market_power, risk_aversion=risk_aversion, target_cost=target_cost, **limits
    )


def desk_problem(intervals, market_power=0.0235, risk_aversion=1, **limits):
    """About 5% of a day whose volume is U-shaped and whose variance is highest at the open."""
    clock = (np.arange(intervals) + 0.5) / intervals
    variances = 1 + 6 * np.exp(-10 * clock) + clock**8
    profiles = {
        "volume_profile": tuple(1 + 2 * np.exp(-10 * clock) + 3 * clock**12),
        "variance_profile": tuple(variances),
        "impact_profile": tuple(np.sqrt(variances)),
    }
    fitted = problem(intervals, market_power, risk_aversion, market_power, **profiles, **limits)
    return fitted.replace(slices="worked", impact_exponent=0.6)


GROUPS = {
    "classic, 2 to 39 intervals": [
        *(problem(intervals, 0.005, 50, target) for intervals in (6, 20) for target in (0.05, 0.5)),
        *(random_problem(seed) for seed in range(100, 120)),
    ],
    "desk, 3 to 6 intervals": [with_desk_parts(random_problem(seed, (3, 4, 6)), seed) for seed in range(200, 220)],
    "desk, 13 to 96 intervals": [with_desk_parts(random_problem(seed, (13, 48, 96)), seed) for seed in range(300, 316)],
    "desk, a usual day of 78": [
        *(desk_problem(78, *terms) for terms in [(), (0.008,), (0.06,), (0.0235, 5)]),
        desk_problem(78, max_slice=0.03),
    ],
}


def measure() -> list[Figure]:
    fits = [
        *(("optimal", "", problem(count), bound) for count, bound in {20: 1, 78: 5, 390: 60}.items()),
        *(("optimal", "desk ", desk_problem(count), bound) for count, bound in {78: 0.3, 390: 5}.items()),
        *(
            ("optimal", "urgent desk ", desk_problem(count, 0.005, 50), bound)
            for count, bound in {78: 0.3, 390: 5}.items()
        ),
        *(("ratio", "", problem(count), bound) for count, bound in {20: 1, 390: None}.items()),
        ("ratio", "desk ", desk_problem(78), None),
    ]
    figures = []
    for name, kind, case, bound in fits:
        seconds = median_seconds(partial(execsim.fit, name, case), 3)
        figures.append(Figure(f"Fitting {kind}`{name}`, K = {case.intervals}", seconds, "s", bound))
    policy = execsim.fit("optimal", problem(390))
    with tempfile.TemporaryDirectory() as folder:
        policy.save(file := Path(folder) / "policy.json")
        figures.append(Figure("The file of `optimal`, K = 390", file.stat().st_size / 1e6, "MB"))
    gain = Estimate.of(paired_losses(execsim.fit("n1", policy.problem), 20_000) - paired_losses(policy, 20_000))
    figures.append(Figure("Its gain over `n1`, low end of the 95% interval", gain.low, "standardised", at_least=0))
    return figures


def shortfalls(case):
    """Return the gap from N1 to the yardstick, and how far each strategy falls short of the yardstick."""
    pairs = 20_000
    if case.slices == "instant" and case.impact_exponent == 1 and not case.impact_profile:
        yardstick = plain_optimum(case, rows=80, columns=600)[0]
    elif case.intervals <= 6:
        yardstick = plain_optimum(case, rows=40, columns=200)[0]
    else:  # the plain solver averages over every trial slice's shock, and would take hours
        yardstick = Grid(case, *solve(case, Resolution(rows=64, columns=96, steps=3, trials=20)))
    best = paired_losses(yardstick, pairs)
    behind = {
        name: Estimate.of(paired_losses(execsim.fit(name, case), pairs) - best) for name in ("n1", "optimal", "ratio")
    }
    return behind.pop("n1").value, behind


def report_accuracy():
    print("| problems | strategy | gap closed: median | least | largest shortfall where the gap is small |")
    print("|---|---|---|---|---|")
    for group, cases in GROUPS.items():
        results = [shortfalls(case) for case in cases]
        for name in ("optimal", "ratio"):
            shares = sorted((lost[name].scaled(100 / gap) for gap, lost in results if gap > SMALL_GAP), key=_value)
            worst = max((lost[name] for gap, lost in results if gap <= SMALL_GAP), key=_value, default=None)
            small = f"{worst.value:.1e} ± {worst.half_width:.0e} ({len(cases) - len(shares)} cases)" if worst else ""
            median, least = 100 - shares[len(shares) // 2].value, shares[-1]
            closed = f"{median:.1f}% | {100 - least.value:.1f}% ± {least.half_width:.1f}"
            print(f"| {group} ({len(cases)}) | `{name}` | {closed} | {small} |", flush=True)


def _value(estimate):
    return estimate.value


if __name__ == "__main__":
    report_accuracy()
