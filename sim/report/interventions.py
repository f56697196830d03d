"""What the operator changes after the offers are in: zones, redispatch and mitigation."""

from collections.abc import Iterator

import pandas as pd

from sim.report.market import over_time, stacked
from sim.report.page import Figure, Section
from sim.report.timeline import Tally, Timeline


def injections_changed(timeline: Timeline, by: str) -> Iterator[pd.DataFrame]:
    """The rows of `redispatch`, less those of links, which only carry power."""
    for rows in timeline.chunks("redispatch", f"kind {by} change_mw"):
        if len(rows := rows[rows["kind"] != "link"]):
            yield rows


def intervention_section(timeline: Timeline) -> Section:
    blocks: list[Figure | None] = []
    if prices := timeline.profile("zones", "price", "zone"):
        blocks.append(over_time(timeline, "Zonal prices", "", prices.mean, "$/MWh"))
    moved = Tally(timeline, "change_mw", "owner")
    for rows in injections_changed(timeline, "owner"):
        moved.add(rows)
    if changes := moved.profile():
        caption = "Each owner's net change from what it traded, so that the grid can carry it."
        blocks.append(stacked(timeline, "Redispatch", caption, changes.total.fillna(0.0)))
    if replaced := timeline.profile("mitigation", "price_fall", "owner"):
        caption = "How far a price fell in the test, where an owner's offers were then replaced."
        blocks.append(over_time(timeline, "Mitigated offers", caption, replaced.mean, "$/MWh"))
    return Section("Zones, redispatch and mitigation", blocks)
