"""execsim paper"""

from typing import Annotated

import typer

from execsim.cli import flags

Study = Annotated[
    str,
    typer.Argument(
        metavar="[STUDY]",
        help="table2, butterfly, centre, regions, alpha, sensitivity, intervals or all. Leave it out to list them.",
        show_default=False,
    ),
]


def command(
    study: Study = "",
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Rerun the paper's studies beside its claims."""
    from execsim.errors import InputError
    from execsim.report.formats import to_json
    from execsim.studies.paper.study import STUDIES, paper

    if not study:
        if out is not None:
            raise InputError("Name the study to write to --out, as in: execsim paper all --out DIR")
        about = {name: function.__doc__ for name, function in STUDIES.items()} | {"all": "Every study above."}
        print(to_json(about) if as_json else "\n".join(f"{name:<13}{text}" for name, text in about.items()))
        return None
    return paper(study, fit_paths=fit_paths, test_paths=test_paths, seed=seed)
