"""Rerun the studies of Takenobu and Hibiki (2016), and set the outcome beside their claims."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from execsim.errors import InputError, suggest
from execsim.model.settings import without_none
from execsim.model.units import Units
from execsim.progress import progress
from execsim.report.document import Document, Section
from execsim.report.formats import records
from execsim.report.result import Result
from execsim.report.wording import model_name, model_note, unit_note
from execsim.scenario.schema import Simulation
from execsim.studies.paper.lab import BASE, Finding, Lab
from execsim.studies.paper.sensitivity import alpha, intervals, regions, sensitivity
from execsim.studies.paper.shape import butterfly, centre
from execsim.studies.paper.table2 import table2

ALL = "all"
STUDIES: dict[str, Callable[[Lab], Finding]] = {
    study.__name__: study for study in (table2, butterfly, centre, regions, alpha, sensitivity, intervals)
}


def paper(
    name: str, *, fit_paths: int | None = None, test_paths: int | None = None, seed: int | None = None
) -> "PaperResult":
    """Rerun table2, butterfly, centre, regions, alpha, sensitivity, intervals or all. Defaults are a scenario's."""
    if name not in (*STUDIES, ALL):
        raise InputError(f"Unknown study '{name}'. {suggest(str(name), [*STUDIES, ALL])}")
    given = {"fit_paths": fit_paths, "test_paths": test_paths, "seed": seed}
    lab = Lab(Simulation.from_dict(without_none(given)))
    findings = {}
    for study in STUDIES if name == ALL else [name]:
        with progress(f"Studying {study}"):
            findings[study] = STUDIES[study](lab)
    return PaperResult(lab.simulation, findings)


class PaperResult(Result):
    """`tables` has the figures of each study that was run, and `verdict` what follows from them."""

    def __init__(self, simulation: Simulation, findings: dict[str, Finding]) -> None:
        self._simulation, self._findings = simulation, findings
        self.tables = {name: finding.figures for name, finding in findings.items()}
        self.verdict = [sentence for finding in findings.values() for sentence in finding.verdict]

    def _document(self) -> Document:
        simulation = self._simulation
        notes = [model_note(Units(BASE)), unit_note(Units(BASE))]
        if list(self._findings) != ["table2"]:
            notes.append(
                f"Tables are fitted on {simulation.fit_paths:,} paths and tested on {simulation.test_paths:,} fresh "
                f"ones (seed {simulation.seed}). A difference is paired, and below zero is better. Its 95% interval "
                "covers the noise of the test paths, not the luck of the fit."
            )
        return Document(
            "The paper's studies, rerun",
            "Takenobu and Hibiki (2016), a multi-period optimal execution model with downside risk.",
            self.verdict,
            [
                Section(finding.title, f"{finding.claim}\n{finding.caption}", finding.shown, finding.plots)
                for finding in self._findings.values()
            ],
            notes,
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        return self.tables

    def _content(self) -> dict[str, Any]:
        return {
            "model": model_name(Units(BASE)),
            "simulation": self._simulation.model_dump(exclude={"batch_size"}),
            "studies": [
                {"name": name, "claim": finding.claim, "verdict": finding.verdict, "rows": records(finding.figures)}
                for name, finding in self._findings.items()
            ],
        }
