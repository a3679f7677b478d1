"""Check what a planner steers a schedule with, with no code of the product."""

import math

from schedule_checker import DAY, SLACK, Check, grouped, line_of, span


def faults(tables, settings, result):
    """List every rule that a result breaks, those of schedule_checker.py included."""
    return _SteeringCheck(tables, settings, result).faults()


class _SteeringCheck(Check):
    RULES = (*Check.RULES, "firm", "extra", "priorities", "minimums", "shelf_life", "reasons")

    def given(self, line, name):
        """Look a parameter up for a line, from the most specific table to the defaults."""
        rows = (self.lines[line], self.items[line[1]], self.sites[line[0]])
        found = (row.get(name) for row in (*rows, self.settings["defaults"]))
        return next((value for value in found if value is not None), None)

    def firm(self):
        """They go as given, in place of the line's own. One that is cut had first call."""
        fixed = {(line_of(row), row["date"]): row for row in self.tables["firm_deliveries"]}
        for row in self.deliveries:
            if (row["kind"] == "firm") != ((line_of(row), row["date"]) in fixed):
                yield f"firm kind: {line_of(row)} has a {row['kind']} delivery on {row['date']}"
        for (line, day), given in fixed.items():
            sent = sum(row["quantity"] for row in self.sent[line] if row["date"] == day)
            if abs(sent - given["quantity"]) <= SLACK:
                continue
            if sent > given["quantity"] or not self.named(line, "short_at_consignor"):
                yield f"firm: {line} gets {sent} of {given['quantity']} on {day}"
            in_time = span(self.today, day - self.lead_time(line) + DAY)
            leaves = max(filter(self.is_open, in_time), default=None)
            others = sum(
                row["quantity"]
                for row in self.deliveries
                if row["item_id"] == line[1] and row["kind"] != "firm"
                if row["dispatch_date"] == leaves
            )
            if others > SLACK:
                yield f"firm not first: {line} is cut on {leaves}, and others get {others}"

    def extra(self):
        """An extra trip is allowed, is no regular one, and avoids more than it costs."""
        trips = grouped(self.deliveries, lambda row: (row["consignee_id"], row["date"]))
        for (site, day), load in trips.items():
            rows = [row for row in load if row["kind"] == "extra"]
            if not rows:
                continue
            if not self.settings["schedule"].get("extra_deliveries", True):
                yield f"extra not allowed: {site} on {day}"
            if any(row["kind"] in ("regular", "early") for row in load):
                yield f"extra on a regular trip: {site} on {day}"
            cost = self.given(line_of(rows[0]), "delivery_cost")
            cost += sum(self.given(line_of(row), "order_cost") for row in rows)
            if (gain := sum(map(self.shortage_avoided, rows))) < cost - SLACK:
                yield f"extra does not pay: {site} on {day} saves {gain:.2f} for {cost}"

    def shortage_avoided(self, row):
        """Value the sales that would find no stock without a delivery, until the line's next."""
        line = line_of(row)
        later = (d["date"] for d in self.sent[line] if d["date"] > row["date"])
        stop = min(later, default=row["date"] + (self.policies[line]["delivery_days"] + 7) * DAY)
        short = self.sales(line, row["date"], stop) - row["stock_before"]
        margin = self.given(line, "retail_price")
        margin -= self.given(line, "material_cost") + self.given(line, "production_cost")
        return min(max(short, 0), row["quantity"]) * (self.given(line, "shortage_cost") or margin)

    def priorities(self):
        """Where a dispatch is cut, later ranks get only what is too little to send to that line."""
        cut = [row for row in self.deliveries if row["limited_by"] == "consignor_stock"]
        cut += [row | {"dispatch_date": row["date"]} for row in self.listed["short_at_consignor"]]
        loads = grouped(self.deliveries, lambda row: (row["item_id"], row["dispatch_date"]))
        for row in (row for row in cut if row["consignee_id"]):
            line, day = line_of(row), row["dispatch_date"]
            rank = self.given(line, "priority") or math.inf
            taken = sum(
                other["quantity"]
                for other in loads[line[1], day]
                if other["kind"] != "firm"
                if (self.given(line_of(other), "priority") or math.inf) > rank
            )
            if taken > self.least_delivery(line) + SLACK:
                yield f"priority: {line} is cut on {day}, and later ranks get {taken:.3f}"

    def least_delivery(self, line):
        pack = self.given(line, "pack_size") or 1
        return pack * math.ceil((self.given(line, "min_delivery") or 1) / pack)

    def minimums(self):
        for row in self.deliveries:
            least = self.given(line_of(row), "min_delivery") or 0
            if row["kind"] != "firm" and row["quantity"] < least - SLACK:
                yield f"min_delivery: {line_of(row)} gets {row['quantity']} on {row['date']}"
        for item, runs in self.made.items():
            for run in runs:
                if run["quantity"] < (self.items[item].get("min_run") or 0) - SLACK:
                    yield f"min_run: {item} makes {run['quantity']} from {run['start_date']}"

    def shelf_life(self):
        """Intervals fit the shelf life or are the shortest, and what cannot sell in time is named.

        The last unit of a run or of a delivery sells an interval after the first, and travels too.
        """
        run_days = dict(self.result.production.select("item_id", "run_days").rows())
        for line, policy in self.policies.items():
            longest = max(policy["delivery_days"], run_days[line[1]])
            life = self.given(line, "shelf_life_days") or math.inf
            is_shortest = longest == min(self.settings["calendar"]["days"])
            if longest + policy["lead_time_days"] > life and not is_shortest:
                yield f"shelf life: {line} has an interval of {longest} days for a life of {life}"
        for line, count in self.counts.items():
            units = sum(row["units"] for row in self.listed["expires"] if line_of(row) == line)
            if abs(units - count["expiring"]) > SLACK:
                yield f"expires: {line} is said to lose {units:.3f}, not {count['expiring']:.3f}"
        # The consignor loses more than this where goods travel, or shelves have their own.
        for item, count in self.held.items():
            units = sum(row["units"] for row in self.named((None, item), "expires"))
            if units < count["expiring"] - SLACK:
                yield f"expires: {item} is said to lose {units:.3f}, not {count['expiring']:.3f}"

    def reasons(self):
        """They add up to the quantity, and each of them is what its name says."""
        for row in self.deliveries:
            line, where = line_of(row), f"{line_of(row)} on {row['date']}"
            total = row["demand_until_next"] + row["safety_stock"] - row["stock_before"]
            total += row["rounding"] - row["cut"]
            if not abs(total - row["quantity"]) <= SLACK:
                yield f"reasons: {where} add up to {total:.3f}, not {row['quantity']:.3f}"
            if row["cut"] < 0 or (row["cut"] > SLACK) != bool(row["limited_by"]):
                yield f"cut: {where} is {row['cut']} for {row['limited_by']}"
            is_limit = row["limited_by"] in ("max_stock", "storage_capacity")
            if is_limit and self.given(line, row["limited_by"]) is None:
                yield f"cut: {where} is for a {row['limited_by']} that is not given"
            if not -SLACK <= row["rounding"] <= self.least_delivery(line) + SLACK:
                yield f"rounding: {where} is {row['rounding']:.3f}"
            if not self.is_forecast(row):
                yield f"demand_until_next: {where} is {row['demand_until_next']:.3f}"

    def is_forecast(self, row):
        """Say whether `demand_until_next` is the sales of whole days, less what else arrives."""
        line, demand = line_of(row), 0
        if not self.is_lost and row["stock_before"] <= 0:
            return True  # a backlog is in it, which no column shows
        arrivals = [*self.tables["open_orders"], *self.tables["firm_deliveries"]]
        arrivals = grouped((other for other in arrivals if line_of(other) == line), "date")
        for day in span(row["date"], row["date"] + 120 * DAY):
            demand += self.forecast(line, day)
            demand -= sum(other["quantity"] for other in arrivals[day] if day > row["date"])
            if abs(demand - row["demand_until_next"]) <= SLACK:
                return True
        return False
