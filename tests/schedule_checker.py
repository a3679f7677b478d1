"""Check a schedule against its input, day by day, with no code of the product.

The input has no history, so a line's forecast is demand / 365 times the factors of its events.
`Check` has the rules of every schedule; steering_checker.py adds those of the planner's inputs.
"""

import math
from collections import defaultdict
from datetime import date, timedelta
from itertools import pairwise

import holidays

DAY = timedelta(1)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
SLACK = 1e-3
"""Units by which two sums may differ through rounding."""
CUTS = ("cut_to_fit", "short_at_consignor")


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


def span(first, stop):
    return [first + n * DAY for n in range((stop - first).days)]


def made_by(day, run, rate):
    """Give a run's output by the evening of a day. Of an open run only the end is known."""
    if "start_date" in run:
        return min(run["quantity"], rate * max(0, (day - run["start_date"]).days + 1))
    return max(0, run["quantity"] - rate * max(0, (run["date"] - day).days - 1))


def _is_whole(quantity, pack):
    return not pack or abs(quantity / pack - round(quantity / pack)) < 1e-6


class Check:
    """Each rule yields its faults. `tables` has a list of rows, as dicts, for each input table."""

    RULES = ("days", "turns", "consignees", "top_ups", "runs", "consignor", "exceptions")

    def __init__(self, tables, settings, result):
        self.today, self.is_open = settings["planning"]["as_of"], open_days(settings["schedule"])
        self.end = self.today + 7 * settings["schedule"].get("weeks", 13) * DAY
        self.is_lost = settings["planning"].get("unmet_demand") == "lost"
        self.tables, self.settings, self.result = defaultdict(list, tables), settings, result
        self.items = {row["item_id"]: row for row in tables["items"]}
        self.sites = {row["consignee_id"]: row for row in tables["consignees"]}
        self.lines = {line_of(row): row for row in tables["lines"]}
        self.counts = {
            line: self.count_of([line], lots)
            for line, lots in grouped(self.tables["stock"], line_of).items()
        }
        self.held = {
            item: self.count_of([line for line in self.lines if line[1] == item], lots)
            for item, lots in grouped(self.tables["consignor_stock"], "item_id").items()
        }
        self.policies = {line_of(p): p for p in result.policies.filter("recommended").to_dicts()}
        self.deliveries = result.deliveries.sort("date").to_dicts()
        self.sent = grouped(self.deliveries, line_of)
        self.made = grouped(result.production_runs.sort("start_date", "date").to_dicts(), "item_id")
        self.listed = grouped(result.exceptions.to_dicts(), "kind")

    def faults(self):
        return [fault for rule in self.RULES for fault in getattr(self, rule)()]

    def named(self, line, *kinds):
        """Give the exceptions of these kinds for a line, or for its item as a whole."""
        rows = (row for kind in kinds for row in self.listed[kind])
        return [row for row in rows if line_of(row) in (line, (None, line[1]))]

    def count_of(self, lines, lots):
        """Add up lots as far as some lines can sell them in time, earliest expiry first."""
        first, usable = lots[0].get("date", self.today), 0
        for lot in sorted(lots, key=lambda lot: lot.get("expiry_date") or date.max):
            usable += lot["on_hand"]
            if last := lot.get("expiry_date"):
                usable = min(usable, sum(self.sales(line, first, last + DAY) for line in lines))
        counted = sum(lot["on_hand"] for lot in lots)
        expiring = math.floor(counted - usable + 1e-6)  # only whole units are thrown away
        return {"date": first, "on_hand": counted - expiring, "expiring": expiring}

    def lead_time(self, line):
        return math.ceil(self.policies[line]["lead_time_days"]) * DAY

    def sales(self, line, first, stop):
        return sum(self.forecast(line, day) for day in span(first, stop))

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
            earliest = leaves + self.lead_time(line)
            if not (self.is_open(leaves) and self.is_open(arrives)):
                yield f"closed day: {line} leaves {leaves} and arrives {arrives}"
            if not self.today <= leaves < self.end:
                yield f"outside the weeks: {line} leaves {leaves}"
            is_late = any(map(self.is_open, span(earliest, arrives)))
            is_firm = row["kind"] == "firm"
            is_given = is_firm or self.sites[line[0]].get("first_delivery")
            if arrives < earliest or (is_late and not is_given):
                yield f"lead time: {line} leaves {leaves} and arrives {arrives}"
            pack = self.items[line[1]].get("pack_size")
            if row["quantity"] <= 0 or not (is_firm or _is_whole(row["quantity"], pack)):
                yield f"packs: {line} gets {row['quantity']} on {arrives}"
        for line, rows in self.sent.items():
            if len({row["date"] for row in rows}) < len(rows):
                yield f"twice on a day: {line}"

    def turns(self):
        """Only firm and extra trips are added, lines keep their intervals, and given days hold."""
        days = (self.end - self.today).days
        upcoming = grouped(self.result.next_deliveries.to_dicts(), "consignee_id")
        for site, lines in grouped(self.policies, lambda line: line[0]).items():
            every = min(round(self.policies[line]["delivery_days"]) for line in lines)
            rows = (row for line in lines for row in self.sent[line])
            trips = {row["date"] for row in rows if row["kind"] not in ("firm", "extra")}
            if len(trips) > days / every + 2:
                yield f"extra lorry: {site}"
            first = self.sites[site].get("first_delivery") or upcoming[site][0]["regular_date"]
            if any((row["regular_date"] - first).days % every for row in upcoming[site]):
                yield f"off its days: {site}"
            for line in lines:
                regular = [row for row in self.sent[line] if row["kind"] == "regular"]
                if len(regular) > days / self.policies[line]["delivery_days"] + 2:
                    yield f"too often: {line}"

    def consignees(self):
        """Stock balances and fits, and each shortage of a unit or more is an exception."""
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
            ordered, lacking = defaultdict(float), 0
            for row in self.tables["open_orders"]:
                if line_of(row) == line:
                    ordered[row["date"] if row["date"] >= first else self.today] += row["quantity"]
            for day in span(first, self.end):
                before, stock = stock, stock + ordered[day]
                shelf = max(stock, 0)
                if row := sent.get(day):
                    stated = max(row["stock_before"], 0)
                    if all(abs(stated - max(found, 0)) > SLACK for found in (before, stock)):
                        yield f"balance: {line} finds {stock:.3f} on {day}, not {stated:.3f}"
                    stock += row["quantity"]
                    shelf += row["quantity"]
                    is_firm = row["kind"] == "firm"
                    if not is_firm:
                        lorries.add((line[0], day))
                    # A firm delivery may be meant for a backlog, which never reaches the shelf.
                    shelf = max(stock, 0) if is_firm else shelf
                    is_over = shelf > (given.get("max_stock") or math.inf) + SLACK
                    if is_over and not (is_firm and self.named(line, "firm_breaks_limit")):
                        yield f"max_stock: {line} holds {shelf:.3f} on {day}"
                space[line[0], day] += shelf * self.items[line[1]].get("unit_space", 1)
                stock -= self.forecast(line, day)
                if day >= self.today:
                    lacking += min(self.forecast(line, day), max(-stock, 0))
                # Before today only the shelf can have sold, as nothing says that anybody waits.
                stock = max(stock, 0) if self.is_lost or day < self.today else stock
            if lacking > 1 + SLACK and not self.named(line, "runs_out", *CUTS):
                yield f"shortage unnamed: {line} lacks {lacking:.3f}"
        overfilled = {row["consignee_id"] for row in self.listed["firm_breaks_limit"]}
        for site, day in sorted(trip for trip in lorries if trip[0] not in overfilled):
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
        """Runs are whole packs, can still be ordered, take their time, and keep apart."""
        for item, runs in self.made.items():
            given = self.items[item]
            notice = math.ceil(given.get("production_notice_days") or 0) * DAY
            for run in runs:
                where, order_by = f"{item} from {run['start_date']}", run["order_by"]
                if run["quantity"] <= 0 or not _is_whole(run["quantity"], given.get("pack_size")):
                    yield f"run packs: {where} makes {run['quantity']}"
                in_time = span(self.today, run["start_date"] - notice + DAY)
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
                between = span(earlier["start_date"] + DAY, later["start_date"])
                # Across a shutdown, two regular runs may have no working day between them.
                if len(between) < 4 and not any(map(self.is_open, between)):
                    yield f"two setups: {item} on {earlier['start_date']} and the next day"

    def unshipped(self, item, today):
        """Give an item's open orders that have not left before a day, with a `dispatch_date`."""
        for row in self.tables["open_orders"]:
            leaves = row.get("dispatch_date") or row["date"] - self.lead_time(line_of(row))
            if row["item_id"] == item and (leaves > today or row.get("dispatch_date") == today):
                yield row | {"dispatch_date": leaves}

    def output(self, item, day):
        """Add up what the open and planned runs have made by the evening of a day."""
        rate = self.items[item]["production_rate"] / 365
        runs = (*grouped(self.tables["open_runs"], "item_id")[item], *self.made[item])
        return sum(made_by(day, run, rate) for run in runs)

    def consignor(self):
        """No more leaves than the consignor has. Open orders take their part first."""
        held = {item: count["on_hand"] for item, count in self.held.items()}
        for item, rows in grouped(self.deliveries, "item_id").items():
            rows = [*self.unshipped(item, self.today), *rows]
            first = self.made[item][0]["date"] if self.made[item] else self.end
            enough, gone = sum(row["quantity"] for row in rows if row["dispatch_date"] < first), 0
            for row in sorted(rows, key=lambda row: row["dispatch_date"]):
                day = row["dispatch_date"]
                had = held.get(item, enough) + self.output(item, day)
                gone += row["quantity"]
                if "kind" not in row and self.named(line_of(row), "short_at_consignor"):
                    gone = min(gone, had)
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
            if row["kind"] == "runs_out" and row["units"] < 1 - SLACK:
                yield f"exceptions: {line_of(row)} runs out by only {row['units']}"
            if row["units"] < 0 or abs(row["value"] - value) > SLACK:
                yield f"exceptions: {row['kind']} of {line_of(row)} is worth {row['value']}"
