"""The calendar model written out plainly from its documentation, and solved by enumeration.

It shares no code with the solver. Lines are dicts with the columns of the table parameters.
"""

import math
from itertools import product

from scipy import optimize as roots
from scipy.special import gammaincc


def scipy_fill(demand, sd, interval, lead, level):
    """The fill rate of a level, from the gamma loss function. Times are in days."""
    scale = sd**2 * 365 / 7 / demand

    def excess(days):
        shape, x = demand * days / 365 / scale, level / scale
        return scale * (shape * gammaincc(shape + 1, x) - x * gammaincc(shape, x)) if days else 0

    return 1 - (excess(interval + lead) - excess(lead)) / (demand * interval / 365)


def scipy_level(demand, sd, fill_rate, interval, lead):
    """The least level, not below mean demand, that meets a fill rate, by Brent's method."""

    def lack(level):
        return scipy_fill(demand, sd, interval, lead, level) - fill_rate

    mean = demand * (interval + lead) / 365
    highest = mean + 100 * sd * (interval + lead) ** 0.5 + 5000 * sd**2 / demand
    return mean if lack(mean) >= 0 else roots.brentq(lack, mean, highest, rtol=1e-12)


def lead_times(parts):
    """Each (days, crashing cost), from (normal days, minimum days, cost a day) of the parts."""
    corners = [(sum(part[0] for part in parts), 0.0)]
    for normal, minimum, cost in sorted(parts, key=lambda part: part[2]):
        corners.append(
            (corners[-1][0] - normal + minimum, corners[-1][1] + (normal - minimum) * cost)
        )
    return corners


def with_shares(lines):
    def total(line, key, value):
        return sum(value(other) for other in lines if other[key] == line[key])

    return [
        line
        | {
            "load": total(
                line, "item_id", lambda o: o["demand"] / (o["production_rate"] or math.inf)
            ),
            "of_item": line["demand"] / total(line, "item_id", lambda o: o["demand"]),
            "of_consignee": line["demand"] / total(line, "consignee_id", lambda o: o["demand"]),
        }
        for line in lines
    ]


def stocks(line, interval, days):
    """Safety stock and peak stock. `level`, if a line has it, gives S for an R and l in days."""
    daily, pack = line["demand"] / 365, line["pack_size"]
    level = line["level"](interval, days) if "level" in line else daily * (interval + days)
    level, spare = (math.ceil(level - 1e-9), max(pack - 1, 0)) if pack else (level, 0)
    return level - daily * (interval + days) + spare / 2, level - daily * days + spare


def line_profit(line, case, run_days, interval_days, lead_days, crash_cost):
    """A year's profit, before the consignee's deliveries.

    `short`, if a line has it, gives the units a year that find no stock for an R and l in days.
    """
    short = line["short"](interval_days, lead_days) if "short" in line else 0
    d, load = line["demand"], line["load"]
    run, interval, lead, period = (
        days / 365 for days in (run_days, interval_days, lead_days, line["invoice_days"])
    )
    alpha, beta = (line["alpha"], line["beta"]) if case in (2, 4) else (0, 0)
    at_consignor = d * load * min(run, interval) / 2 + d * (1 - load) * max(run - interval, 0) / 2
    at_consignee = d * interval / 2 + stocks(line, interval_days, lead_days)[0]
    unpaid = (1 + 2 * alpha + 2 * beta * (1 + alpha)) * d * period / 2
    return (
        line["retail_price"] * (d + line["consignee_interest_rate"] * unpaid)
        - (line["material_units"] * line["material_cost"] + line["production_cost"]) * d
        - line["setup_cost"] / run * line["of_item"]
        - (crash_cost + line["order_cost"]) / interval
        - line["transaction_cost"] / period * line["of_consignee"]
        - line["consignor_holding_cost"] * at_consignor
        - line["consignee_holding_cost"] * at_consignee
        - (line.get("shortage_cost") or 0) * short
        - line["transit_holding_cost"] * d * lead
        - line["financial_holding_cost"] * (at_consignor + at_consignee + d * lead + unpaid)
    )


def longest_cycle(line, days, lead_days, shortest_lead):
    """The longest T or R that the shelf life allows at a lead time, or 0 if none."""

    def fits(cycle, lead):
        safety_stock = max(
            stocks(line, interval, lead)[0] for interval in days if interval <= cycle
        )
        age = cycle + lead + 365 * safety_stock / line["demand"]
        return age <= (line.get("shelf_life_days") or math.inf) + 1e-9

    if not fits(days[0], shortest_lead):
        return days[0]
    return max((cycle for cycle in days if fits(cycle, lead_days)), default=0)


def intervals(line, days, run, lead_days, hold_back, any_size=False, shortest_lead=0):
    longest = longest_cycle(line, days, lead_days, shortest_lead)
    if line.get("shelf_life_days"):
        days = [interval for interval in days if max(interval, run) <= longest]
    fitting = [
        interval
        for interval in days
        if interval <= (line["max_cycle_days"] or 730)
        and stocks(line, interval, lead_days)[1] <= (line["max_stock"] or math.inf) * (1 + 1e-12)
    ]
    return [
        interval
        for interval in fitting
        if interval == fitting[-1]
        or (
            (hold_back or interval >= run)
            and (any_size or line["demand"] * interval / 365 >= (line["pack_size"] or 0))
        )
    ]


def consignee_profit(lines, parts, capacity, case, runs, days):
    """The most that one consignee earns. Rules give way in turn, only where nothing fits."""
    quickest = lead_times(parts)[-1][0]
    for freedom in ((case > 2, False), (True, False), (True, True)):
        best = -math.inf
        for lead, crash in lead_times(parts):
            options = [
                [
                    (
                        interval,
                        line_profit(line, case, runs[line["item_id"]], interval, lead, crash),
                        line["unit_space"] * stocks(line, interval, lead)[1],
                    )
                    for interval in intervals(
                        line, days, runs[line["item_id"]], lead, *freedom, quickest
                    )
                ]
                for line in lines
            ]
            for plan in product(*options):
                chosen, profits, spaces = zip(*plan, strict=True)
                if sum(spaces) <= (capacity or math.inf) * (1 + 1e-12):
                    best = max(best, sum(profits) - lines[0]["delivery_cost"] * 365 / min(chosen))
        if best > -math.inf:
            break
    return best


def best_profit(lines, parts, capacities, days, cases=(1, 2, 3, 4)):
    """The most that all earn together, over every choice of runs."""
    lines = with_shares(lines)
    items = sorted({line["item_id"] for line in lines})
    allowed = [
        [
            run
            for run in days
            if all(run <= (o["max_cycle_days"] or 730) for o in lines if o["item_id"] == item)
        ]
        for item in items
    ]
    sites = {name: [o for o in lines if o["consignee_id"] == name] for name in parts}
    return max(
        sum(
            max(
                consignee_profit(
                    own,
                    parts[name],
                    capacities[name],
                    case,
                    dict(zip(items, runs, strict=True)),
                    days,
                )
                for case in ([own[0]["agreed_case"]] if own[0]["agreed_case"] else cases)
            )
            for name, own in sites.items()
        )
        for runs in product(*allowed)
    )
