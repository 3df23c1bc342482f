"""Knowing a report of release 0.1.0, whose page does not list its files."""

import re
from pathlib import Path

from execsim.files.kinds import head

_PAGE = re.compile(r'<!DOCTYPE html>\s<html lang="en">.*<style>\s\.execsim \{.*<main class="execsim">', re.DOTALL)
_JSON = re.compile(r'\{\n  "(bars|unit|days|simulation|scenario|strategy|order_id)": (\d*)')
# A folder that was written twice still holds the tables of both reports.
_HEADERS = {
    "children": "id,interval,time,quantity,filled,price,mid,state",
    "events": "time,event",
    "fills": "time,symbol,side,quantity,price,mid,seconds,order_id",
    "intervals": "interval,start,planned,done,mid,price|intervals,strategy,vs_n1,.*",
    "days": "symbol,date,side,strategy,cost_bps,timing_bps,.*",
    "decisions": "symbol,date,side,strategy,interval,time,empty,.*",
    "differences": "scope,group,dates,name.*",
    "skipped": "symbol,date,reason",
    "summary": "(.*,)?(name|strategy),unit,.*objective_stderr.*",
    "cases": "case,strategy,unit,mean_cost,.*",
    "fits": "strategy,fit_paths,seed,in_sample_objective,.*",
    "overfitting": "strategy,fit_paths,seeds,in_sample_vs_n1,.*",
    "profiles": "start,volume_share,variance_share",
    "regression": "name,value,stderr,low,high,identified",
    "policy": "interval,(time,)?((held|cost|remaining|keep),?)+",
    "steps": "interval,.*cost_seen,wanted,.*",
    "table2": "case,remaining_1,.*",
    "alpha": "regions,alpha,vs_n1,.*",
    "butterfly": "case,interval,low_end,.*",
    "centre": "risk_aversion,interval,formula,.*",
    "regions": "strategy,model,regions,.*",
    "sensitivity": "parameter,value,interval,at_centre,.*",
}


def released_files(folder: Path, page: str) -> list[str]:
    """Name the files of the report whose page begins with this text, or none if it is not such a page."""
    if not _PAGE.match(page):
        return []
    names = ["report.html"]
    if summary := _JSON.match(_start(folder / "report.json")):
        names.append("report.json")
    for table, header in _HEADERS.items():
        if re.match(f"(?:{header})\r\n", _start(folder / f"{table}.csv")):
            names.append(f"{table}.csv")
    # Anyone's bars may have this header, so these must also be as many as the report counted.
    bars = folder / "bars.csv"
    if summary and summary[1] == "bars" and re.match(r"symbol,start,open,.*\r\n", _start(bars)):
        with bars.open("rb") as file:
            if str(sum(1 for _ in file) - 1) == summary[2]:
                names.append(bars.name)
    return names


def _start(path: Path) -> str:
    return head(path, 4096) if path.is_file() else ""
