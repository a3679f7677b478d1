"""The paper's model: every line has its own production run, shipments and payments.

It is a joint economic lot size model with steady demand and no shortages; the parent package names
the paper. A line's production run (or batch) of Q = n·q units goes out in n shipments of q units,
the last k of them delayed, and is paid for in m payments. All lines of a consignee share one lead
time, and may share a warehouse. docs/model.md has the formulas, and docs/exactness.md shows why the
search finds the global optimum.

    mathematics.py  the model behind the pipeline's interface; start here
    records.py      a policy, and the settings that limit it
    pricing.py      the annual profit of given policies
    feasibility.py  whether a plan exists, and whether given policies keep to the limits
    sizing.py       the best q for policies that are otherwise given
    stock.py        stock through one cycle, for charts
    warm_up.py      compiles the kernels ahead of need

The solver, from the outside in:

    solve.py        first without storage capacity, then with it where it is exceeded
    consignee.py    each consignee's lead time
    shortcut.py     a vectorised search that solves most lines
    search.py       the exact search for one line's n, m, k and q
    curve.py        the cost function and the bounds of that search
    limits.py       which constraint binds a line
    storage.py      a full warehouse, by branch and bound
    space_price.py  its lower bounds, by Lagrangian relaxation
    branching.py    its tree
"""
