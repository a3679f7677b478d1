"""Check a schedule against its input, day by day, with no code of the product.

The input has no history, so a line's forecast is demand / 365 times the factors of its events.
`faults` lists every rule that the result breaks.
"""

import math
from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

import holidays

DAY = timedelta(1)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
SLACK = 1e-3
"""Units by which two sums may differ through rounding."""


def faults(tables, settings, result):
    """`tables` has a list of rows, as dicts, for each input table."""
    check = _Check(tables, settings, result)
    rules = (check.days, check.turns, check.consignees, check.top_ups, check.runs, check.consignor)
    return [fault for rule in (*rules, check.exceptions) for fault in rule()]


def open_days(schedule):
    """Give a function that says whether work is done on a day."""
    country, _, part = schedule.get("holidays", "").partition("-")
    public = holidays.country_holidays(country, subdiv=part or None) if country else ()
    worked, closed = schedule.get("working_days", WEEKDAYS[:5]), schedule.get("closed", ())
    return lambda day: (
        day in schedule.get("open", ())
        or (WEEKDAYS[day.weekday()] in worked and day not in public and day not in closed)
    )


def line_of(row):
    return row["consignee_id"], row["item_id"]


def grouped(rows, key):
    groups = defaultdict(list)
    for row in rows:
        groups[key(row) if callable(key) else row[key]].append(row)
    return groups


def _span(first, stop):
    return [first + n * DAY for n in range((stop - first).days)]


def _is_whole(quantity, pack):
    return not pack or abs(quantity / pack - round(quantity / pack)) < 1e-6


class _Check:
    def __init__(self, tables, settings, result):
        self.today, self.is_open = settings["planning"]["as_of"], open_days(settings["schedule"])
        self.end = self.today + 7 * settings["schedule"].get("weeks", 13) * DAY
        self.is_lost = settings["planning"].get("unmet_demand") == "lost"
        self.tables, self.result = defaultdict(list, tables), result
        self.items = {row["item_id"]: row for row in tables["items"]}
        self.sites = {row["consignee_id"]: row for row in tables["consignees"]}
        self.lines = {line_of(row): row for row in tables["lines"]}
        self.counts = {line_of(row): row for row in self.tables["stock"]}
        self.policies = {line_of(p): p for p in result.policies.filter("recommended").to_dicts()}
        self.deliveries = result.deliveries.sort("date").to_dicts()
        self.sent = grouped(self.deliveries, line_of)
        self.made = grouped(result.production_runs.sort("start_date", "date").to_dicts(), "item_id")

    def forecast(self, line, day):
        factors = (
            event["factor"]
            for event in self.tables["events"]
            if event["item_id"] == line[1] and event["first_date"] <= day <= event["last_date"]
        )
        return self.lines[line]["demand"] / 365 * math.prod(factors)

    def days(self):
        """Goods leave and arrive on open days, the lead time apart, in whole packs, and once."""
        for row in self.deliveries:
            line, leaves, arrives = line_of(row), row["dispatch_date"], row["date"]
            earliest = leaves + math.ceil(self.policies[line]["lead_time_days"]) * DAY
            if not (self.is_open(leaves) and self.is_open(arrives)):
                yield f"closed day: {line} leaves {leaves} and arrives {arrives}"
            if not self.today <= leaves < self.end:
                yield f"outside the weeks: {line} leaves {leaves}"
            is_late = any(map(self.is_open, _span(earliest, arrives)))
            if arrives < earliest or (is_late and not self.sites[line[0]].get("first_delivery")):
                yield f"lead time: {line} leaves {leaves} and arrives {arrives}"
            pack = self.items[line[1]].get("pack_size")
            if row["quantity"] <= 0 or not _is_whole(row["quantity"], pack):
                yield f"packs: {line} gets {row['quantity']} on {arrives}"
        for line, rows in self.sent.items():
            if len({row["date"] for row in rows}) < len(rows):
                yield f"twice on a day: {line}"

    def turns(self):
        """No lorry is extra, no line rides more often than its interval, and given days hold."""
        days = (self.end - self.today).days
        upcoming = grouped(self.result.next_deliveries.to_dicts(), "consignee_id")
        for site, lines in grouped(self.policies, lambda line: line[0]).items():
            every = min(round(self.policies[line]["delivery_days"]) for line in lines)
            if len({row["date"] for line in lines for row in self.sent[line]}) > days / every + 2:
                yield f"extra lorry: {site}"
            first = self.sites[site].get("first_delivery") or upcoming[site][0]["regular_date"]
            if any((row["regular_date"] - first).days % every for row in upcoming[site]):
                yield f"off its days: {site}"
            for line in lines:
                regular = [row for row in self.sent[line] if row["kind"] == "regular"]
                if len(regular) > days / self.policies[line]["delivery_days"] + 2:
                    yield f"too often: {line}"

    def consignees(self):
        """Stock balances and fits, and each shortage is an exception."""
        named = {
            line_of(row) for row in self.result.exceptions.to_dicts() if row["kind"] != "excess"
        }
        space, lorries = defaultdict(float), set()
        for line, given in self.lines.items():
            sent = {row["date"]: row for row in self.sent[line]}
            if line in self.counts:
                first, stock = self.counts[line]["date"], self.counts[line]["on_hand"]
            elif known := [day for day, row in sent.items() if row["stock_before"] > 0]:
                # Only its own rows say what it has, and an empty shelf may hide a backlog.
                first, stock = known[0], sent[known[0]]["stock_before"]
            else:
                continue
            ordered, is_short = defaultdict(float), False
            for row in self.tables["open_orders"]:
                if line_of(row) == line:
                    ordered[row["date"] if row["date"] >= first else self.today] += row["quantity"]
            for day in _span(first, self.end):
                before, stock = stock, stock + ordered[day]
                shelf = max(stock, 0)
                if row := sent.get(day):
                    stated = max(row["stock_before"], 0)
                    if all(abs(stated - max(found, 0)) > SLACK for found in (before, stock)):
                        yield f"balance: {line} finds {stock:.3f} on {day}, not {stated:.3f}"
                    stock += row["quantity"]
                    shelf += row["quantity"]
                    lorries.add((line[0], day))
                    if shelf > (given.get("max_stock") or math.inf) + SLACK:
                        yield f"max_stock: {line} holds {shelf:.3f} on {day}"
                space[line[0], day] += shelf * self.items[line[1]].get("unit_space", 1)
                stock -= self.forecast(line, day)
                if stock < -SLACK and day >= self.today and not is_short:
                    is_short = True
                    if not {line, (None, line[1])} & named:
                        yield f"shortage unnamed: {line} lacks {-stock:.3f} on {day}"
                # Before today only the shelf can have sold, as nothing says that anybody waits.
                stock = max(stock, 0) if self.is_lost or day < self.today else stock
        for site, day in sorted(lorries):
            if space[site, day] > (self.sites[site].get("storage_capacity") or math.inf) + SLACK:
                yield f"storage_capacity: {site} holds {space[site, day]:.3f} on {day}"

    def top_ups(self):
        """A counted line's top-up is its first delivery; one of nothing has none by its date."""
        rows = {line_of(row): row for row in self.result.top_ups.to_dicts()}
        if rows.keys() != self.counts.keys():
            yield "top_ups: its lines are not the counted ones"
        names = ("dispatch_date", "date", "quantity", "kind")
        for line, row in rows.items():
            is_sent = row["quantity"] > 0 and row["dispatch_date"] < self.end
            found = [[d[n] for n in names] for d in self.sent[line] if d["date"] <= row["date"]]
            if found != ([[row[n] for n in names]] if is_sent else []):
                yield f"top_ups: {line} has {[row[n] for n in names]}, and deliveries {found}"

    def runs(self):
        """Runs are whole packs, can still be ordered, take their time, and do not overlap."""
        for item, runs in self.made.items():
            given = self.items[item]
            notice = math.ceil(given.get("production_notice_days") or 0) * DAY
            for run in runs:
                where, order_by = f"{item} from {run['start_date']}", run["order_by"]
                if run["quantity"] <= 0 or not _is_whole(run["quantity"], given.get("pack_size")):
                    yield f"run packs: {where} makes {run['quantity']}"
                in_time = _span(self.today, run["start_date"] - notice + DAY)
                if order_by != max(filter(self.is_open, in_time), default=None):
                    yield f"order_by: {where} is ordered by {order_by}"
                lasts = 365 * run["quantity"] / given["production_rate"]
                if abs((run["date"] - run["start_date"]).days - lasts) > 1 + 1e-6:
                    yield f"run length: {where} to {run['date']} needs {lasts:.2f} days"
                if not self.is_open(run["start_date"]):
                    yield f"run on a closed day: {where}"
            for earlier, later in pairwise(runs):
                if later["start_date"] < earlier["date"]:
                    yield f"overlap: {item} from {later['start_date']}"

    def consignor(self):
        """No more is dispatched than the consignor has, with what a run makes by that evening."""
        held = {row["item_id"]: row["on_hand"] for row in self.tables["consignor_stock"]}
        for item, rows in grouped(self.deliveries, "item_id").items():
            runs, rate = self.made[item], self.items[item]["production_rate"] / 365
            ordered = [row for row in self.tables["open_runs"] if row["item_id"] == item]
            first = runs[0]["date"] if runs else self.end
            enough = sum(row["quantity"] for row in rows if row["dispatch_date"] < first)
            for day in sorted({row["dispatch_date"] for row in rows}):
                had = held.get(item, enough)
                for run in ordered:
                    had += max(0, run["quantity"] - rate * max(0, (run["date"] - day).days - 1))
                for run in runs:
                    had += min(run["quantity"], rate * max(0, (day - run["start_date"]).days + 1))
                gone = sum(row["quantity"] for row in rows if row["dispatch_date"] <= day)
                if gone > had + SLACK:
                    yield f"consignor: {item} has sent {gone:.3f} of {had:.3f} by {day}"
                    break

    def exceptions(self):
        """They are ranked by money, which is their units at the wholesale price."""
        rows = self.result.exceptions.to_dicts()
        if any(a["value"] < b["value"] for a, b in pairwise(rows)):
            yield "exceptions: not ranked by value"
        for row in rows:
            value = row["units"] * self.items[row["item_id"]]["wholesale_price"]
            if row["units"] < 0 or abs(row["value"] - value) > SLACK:
                yield f"exceptions: {row['kind']} of {line_of(row)} is worth {row['value']}"
