"""Say back what was read of a history, in figures that a user can check against their system."""

from consignflow.schemas.findings import counted
from consignflow.schemas.periods import WEEK, Periods, as_date
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.dates import Dates


def note_on(
    sales: Sales,
    as_dated: Dates,
    used: Dates,
    unsound: dict[str, int],
    periods: Periods,
    window: Periods,
) -> str:
    """Describe a checked history in one sentence.

    Args:
        sales: Its rows, with the count of those left out.
        as_dated: Its sound dates, as the source has them.
        used: The rows and units that are left on those.
        unsound: The number of rows with other dates, by reason.
        periods: All its whole periods.
        window: Those that demand is estimated from.
    """
    units = f"{used.sold.sum():,.2f}".rstrip("0").removesuffix(".")
    parts = [
        f"{counted(int(used.rows.sum()), 'row')} from {as_date(as_dated.days[0])} to "
        f"{as_date(as_dated.days[-1])}, read as {periods.grain}",
        f"{counted(sales.lines.height, 'line')} and {units} units in all",
    ]
    left_out = [f"{counted(n, 'row')} {why}" for why, n in {**sales.left_out, **unsound}.items()]
    parts.append(f"left out: {', '.join(left_out)}" if left_out else "no row was left out")
    weeks = counted(round(window.lengths.sum() / WEEK), "week")
    parts.append(f"demand is from the {weeks} up to {as_date(window.edges[-1] - 1)}")
    if later := int(used.rows[used.days >= periods.edges[-1]].sum()):
        parts[-1] += f", without {counted(later, 'later row')} of a period that is not whole"
    return "; ".join(parts)
