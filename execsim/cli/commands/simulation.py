"""The commands that fit policies and test them in simulation."""

from pathlib import Path
from typing import Annotated

import typer

import execsim
from execsim.cli import flags
from execsim.cli.flags import BarFlags, flag, passed_on
from execsim.cli.output import deliver, fail_if_any
from execsim.errors import InputError, suggest
from execsim.files.writing import POLICY, check_file

Study = Annotated[
    str,
    flags.argument(
        "[STUDY]",
        "table2, butterfly, centre, regions, alpha, sensitivity, intervals or all. Leave it out to list them.",
    ),
]


def run(
    scenario: flags.ScenarioArgument,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Fit strategies and compare them on fresh paths."""
    return execsim.run(**passed_on(locals()))


def validate(
    scenario: flags.ScenarioArgument,
    reading: BarFlags,
    more_bars: Annotated[list[Path] | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    policy: Annotated[list[Path] | None, flag("FILE", "Test this saved policy instead of fitting. Repeatable.")] = None,
    bars: Annotated[list[Path] | None, flag("FILE...", "Also replay the days in these bars.")] = None,
    cases: Annotated[str | None, flag("A,B", "Run only these standard cases, such as jumps,halt.")] = None,
    max_loss: Annotated[
        float | None,
        flag("COST", "Exit with 1 unless the loss to n1 is within this in every case. In bps for a real order."),
    ] = None,
    fit_seeds: Annotated[int | None, flag("N", "Seeds in the study of overfitting; 0 skips it.")] = None,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Test whether a policy's edge survives a wrong model."""
    # A shell turns --bars *.csv into one value and further arguments.
    if more_bars and not bars:
        raise InputError(f"Give one scenario, and name what {more_bars[0]} is with --policy or --bars.")
    if reading != BarFlags() and not bars:
        raise InputError("The flags for reading bars need --bars.")
    keywords = passed_on(locals(), but="more_bars")
    keywords["bars"] = reading.read([*bars, *(more_bars or ())]) if bars else None
    keywords["cases"] = None if cases is None else [name.strip() for name in cases.split(",")]
    result = execsim.validate(**keywords)
    deliver(result, out=out, as_json=as_json)
    fail_if_any(result.failures)
    if result.passed is False:
        if as_json:
            typer.echo(result.verdict[-1], err=True)
        raise typer.Exit(1)


def sweep(
    scenario: flags.ScenarioArgument,
    grid: Annotated[
        list[str] | None,
        flag(
            "KEY=A,B",
            "A scenario key and its values, such as risk_aversion=0.5,1,2. Repeatable. By default the "
            "scenario's [sweep] table, or else risk aversion and target.",
        ),
    ] = None,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Chart mean cost against LPM over a grid of settings."""
    keywords = passed_on(locals(), but="grid")
    from execsim.scenario.grid import parse_grid

    return execsim.sweep(**keywords, grid=parse_grid(grid) if grid else None)


def trace(
    scenario: flags.ScenarioArgument,
    strategy: flags.Strategy,
    path: Annotated[int, typer.Option(metavar="N", help="Which test path to follow.")] = 1,
    fit_paths: flags.FitPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Follow one simulated path step by step."""
    return execsim.trace(**passed_on(locals()))


def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one, to start your own.")] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    from execsim.scenario.file import shipped_scenarios

    texts = {key: path.read_text(encoding="utf-8") for key, path in shipped_scenarios().items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key}\n    {text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"There is no shipped scenario '{name}'. {suggest(name, texts)}")


def paper(
    study: Study = "",
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Rerun the paper's studies beside its claims."""
    from execsim.report.formats import to_json
    from execsim.studies.paper.study import STUDIES

    if not study:
        if out is not None:
            raise InputError("Name the study to write to --out, as in: execsim paper all --out DIR")
        about = {name: function.__doc__ for name, function in STUDIES.items()} | {"all": "Every study above."}
        print(to_json(about) if as_json else "\n".join(f"{name:<13}{text}" for name, text in about.items()))
        return None
    return execsim.paper(study, fit_paths=fit_paths, test_paths=test_paths, seed=seed)


def fit(
    scenario: flags.ScenarioArgument,
    strategy: flags.Strategy,
    out: Annotated[Path, flag("FILE", "The policy file to write.")],
    fit_paths: flags.FitPaths = None,
    seed: flags.Seed = None,
) -> None:
    """Fit one strategy and save its policy as JSON."""
    from execsim.report.wording import fit_note
    from execsim.scenario.file import as_scenario

    if out.suffix.lower() in (".toml", ".py"):
        raise InputError(f"--out {out} names a scenario or a plugin. Give a file such as policy.json.")
    check_file(out, POLICY)
    policy = as_scenario(scenario, fit_paths=fit_paths, seed=seed).fit(strategy)
    policy.save(out)
    print(f"Fitted {policy.name} and wrote {out}.", *fit_note(policy))


def show(
    policy: Annotated[Path, typer.Argument(metavar="FILE", help="A policy from `execsim fit`.")],
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Print a saved policy's table."""
    from execsim.report.policy_table import PolicyReport

    return PolicyReport(execsim.load_policy(policy))
