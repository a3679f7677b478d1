"""Which intervals a line's shelf life allows, if goods are sold first in, first out.

    age of the oldest unit = max(T, R) + l + safety_stock / d

That holds where the first delivery leaves as the run ends. A schedule staggers the delivery days,
so that goods wait up to min(T, R) longer.

A cycle max(T, R) is judged by the worst T and R up to it, so that all of those fit together. Times
are in years. `index` is a line's place in its site.
"""

from consignflow.model.calendar.records import Site
from consignflow.model.calendar.stocks import level
from consignflow.model.compiled import helper
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING


@helper
def _longest_fitting(site: Site, index: int, corner: int) -> int:
    """Give the slot of the longest cycle whose oldest unit fits, or -1 if none does."""
    line, slots, safety_stock = site.lines[index], len(site.years), 0.0
    lead_time = site.lead_days[corner] / DAYS_PER_YEAR
    life = line.shelf_life_days / DAYS_PER_YEAR * (1 + ROUNDING)
    first = (index * len(site.lead_days) + corner) * slots
    for slot in range(slots):
        cover = site.cover[first + slot] if len(site.cover) else 0.0
        stocks = level(line, site.years[slot], lead_time, cover)
        safety_stock = max(safety_stock, stocks.safety_stock)
        waiting = site.years[slot] * (1.0 + line.staggered)
        if waiting + lead_time + safety_stock / line.demand > life:
            return slot - 1
    return slots - 1


@helper
def longest_cycle(site: Site, index: int, corner: int) -> int:
    """Give the slot of the longest T or R for a line with a shelf life, at a lead time.

    It is -1 where the lead time is too long. A line that does not fit even at the shortest lead
    time rules none out, and may always have the shortest interval.
    """
    slot = _longest_fitting(site, index, corner)
    if slot < 0 and _longest_fitting(site, index, len(site.lead_days) - 1) < 0:
        return 0
    return slot
