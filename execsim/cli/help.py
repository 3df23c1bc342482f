"""How help is laid out: commands by the user's job, flags by topic, and examples."""

import re
from typing import Any

import typer.core

from execsim.errors import nearest, suggest

JOBS = {
    "Work an order": ("plan", "trade", "review"),
    "Test on history": ("backtest", "calibrate"),
    "Test in simulation": ("run", "validate", "sweep", "trace", "scenarios", "paper"),
    "Keep a policy": ("fit", "show"),
    "Get bars": ("bars", "download", "sample-bars"),
}

EXAMPLES = {
    "plan": (
        "plan desk-order",
        "plan bars.csv --exchange XNYS --side sell --quantity 250000 --out ticket",
    ),
    "trade": (
        "trade sell-order --strategy ps:6 --journal order.db",
        "trade order.toml --strategy n1 --broker alpaca --dry-run",
    ),
    "review": ("review fills.csv --bars bars.csv --exchange XNYS --out review",),
    "backtest": ("backtest bars.csv --exchange XNYS --pct-adv 5 --out results",),
    "calibrate": ("calibrate bars.csv --exchange XNYS --quantity 250000 --out order.toml",),
    "run": ("run base-case", "run sell-order --strategies vwap,n1,optimal --out results"),
    "validate": ("validate sell-order --strategies ps:6 --cases jumps,halt --out results",),
    "sweep": ("sweep sell-order --grid urgency=low,medium,high --out results",),
    "trace": ("trace sell-order --strategy ps:6 --path 7",),
    "scenarios": ("scenarios sell-order > order.toml",),
    "paper": ("paper table2",),
    "fit": ("fit sell-order --strategy ps:6 --out policy.json",),
    "show": ("show policy.json",),
    "bars": ("bars bars.csv --exchange XNYS",),
    "download": ("download AAPL MSFT --start 2025-01-02 --out bars.csv",),
    "sample-bars": ("sample-bars --days 60 --out bars.csv",),
}

_OWN = "Options"
_TOPICS = {
    "The order": "scenario",
    _OWN: "",
    "Strategies": "strategy strategies policy refit",
    "Broker": "broker broker-url feed journal dry-run wait replay date speed",
    "Limits": "min-quantity collar-bps max-quote-age allow-short",
    "Costs": "multiplier",
    "Forecasts": "volume-unit",
    "Your fills": "fills orders fills-tz fills-columns",
    "Bars": "bars exchange hours symbol tz",
    "If bars are misread": "stamps columns bar-size date-order decimal separator encoding sheet duplicates bad-rows",
    "Simulation": "fit-paths test-paths seed workers scheduler",
    "Output": "out json decisions help",
}
"""An order setting names its own topic. Any other flag that is not named here is one of the command's options."""
_PLACES = {f"--{flag}": (topic, place) for topic, flags in _TOPICS.items() for place, flag in enumerate(flags.split())}
_MOST_UNGROUPED = 10


class Command(typer.core.TyperCommand):
    """Help that leads with an example, and names arguments as they are typed, without Python's types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if isinstance(each, typer.core.TyperArgument)]
        return [*(each.metavar or "" for each in arguments if not each.hidden), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_examples(formatter, EXAMPLES.get(self.name or "", ()))
        topics: dict[str, list[tuple[int, str, str]]] = {topic: [] for topic in ("Arguments", *_TOPICS)}
        parameters = self.get_params(ctx)
        for each in parameters:
            if record := each.get_help_record(ctx):
                topic, place = (_OWN, 0)
                if isinstance(each, typer.core.TyperArgument):
                    topic = "Arguments"
                elif declared := getattr(each, "rich_help_panel", None):
                    topic = declared
                elif len(parameters) > _MOST_UNGROUPED:
                    topic, place = _PLACES.get(each.opts[0], (_OWN, 0))
                topics[topic].append((place, re.sub(r" <[a-zA-Z\[\]]+>", "", record[0]), record[1]))
        rows = {topic: [row[1:] for row in sorted(found, key=lambda row: row[0])] for topic, found in topics.items()}
        _write_sections(formatter, rows)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if hasattr(error, "possibilities") and (typed := getattr(error, "option_name", None)):
                flags = (flag[2:] for each in self.get_params(ctx) for flag in each.opts if flag.startswith("--"))
                meant = nearest(typed.lstrip("-"), flags)
                error.possibilities = [f"--{meant}"] if meant else None
            raise


class Program(typer.core.TyperGroup):
    """Help that lists the commands by job."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = {
            job: [(name, self.commands[name].get_short_help_str(200)) for name in names if name in self.commands]
            for job, names in JOBS.items()
        }
        options = [record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))]
        _write_sections(formatter, rows | {_OWN: options})
        _write_examples(formatter, ("plan desk-order", "plan --help"))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            known = (name for names in JOBS.values() for name in names)
            ctx.fail(f"No such command '{args[0]}'. {suggest(args[0], known)}")
        return super().resolve_command(ctx, args)


def _write_examples(formatter: Any, examples: tuple[str, ...]) -> None:
    with formatter.section("Examples" if examples[1:] else "Example"):
        for example in examples:
            formatter.write(f"  execsim {example}\n")  # never wrapped, so that it can be pasted


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    width = min(max(len(name) for rows in sections.values() for name, _ in rows), 26)
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in rows], col_max=width)
