"""The calendar model: items share production runs, and consignees have set delivery days.

Stock follows a periodic-review order-up-to policy, (R, S). All intervals come from one list,
`days`, in which each divides the next, as in the power-of-two policies of Roundy (1985),
"98%-effective integer-ratio lot-sizing for one-warehouse multi-retailer systems".
docs/calendar-model.md has the formulas. The words of this package:

    run       a production run, never a run of the pipeline; T is an item's time between runs
    interval  R, a line's time between top-ups
    visit     a delivery trip; D, the time between them, is the consignee's shortest R
    level     S, the order-up-to level, in units
    cover     S less the mean demand over R + l: safety stock in units (not days), before packs
    slot      an index into `days`, standing for a T, R or D
    corner    an index into a consignee's candidate lead times l: the breakpoints of B(l)
    site      one consignee, with all that its search needs
    freedom   which lower limits on R apply (see records.py)

The modules, each group from the outside in:

    mathematics.py  the model behind the pipeline's interface; start here
    records.py      its arrays

    runs.py         every item's T, by dual decomposition inside branch and bound
    sites.py        the consignees' subproblems in that decomposition, and their messages
    consignee.py    one consignee's l, D and every R, by enumeration
    knapsack.py     the same in a full warehouse: a multiple-choice knapsack
    options.py      what each R costs one line
    switching.py    what the search charges for changing the previous plan

    covers.py       safety stocks and fill rates for arrays of lines
    shortage.py     the level at which holding and shortages cost least
    service.py      the level that meets a fill rate, from the gamma loss function
    gamma.py        the incomplete gamma function

    pricing.py      the annual profit of given policies
    stocks.py       the order-up-to level and mean stocks of one line
"""
