"""The mathematics of consignment stock: arrays in, arrays out; no files, frames or Prefect.

A consignor (the supplier) keeps stock at its consignees (its customers), who pay for it once it is
sold. A *line* is one item at one consignee, a *policy* says how a line is supplied, and the
objective is the annual profit of both parties together. A *case* is one of four contracts: 1 delays
nothing, 2 delays payment, 3 delays shipments (the consignor holds goods back until they are
needed), and 4 delays both. To *price* a policy is to work out its profit.

"The paper" is Karthick and Uthayakumar (2021), "A single-consignor multi-consignee multi-item model
with permissible payment delay, delayed shipment and variable lead time under consignment stock
policy", RAIRO Operations Research. Numbers in brackets, such as [4.2], are its equations.

    paper/        the paper's model: each line has its own production runs and payments
    calendar/     shared production runs, set delivery days, and safety stock
    interface.py  the methods that the pipeline calls on either model; start here
    records.py    the arrays that those methods take and return, with their units
    profit.py     the annual profit of one line, term by term
    pricing.py    that profit, and its fuzzy range, for many lines at once
    swings.py     how far each fuzzy parameter moves a consignee's profit
    lead_time.py  the cost of shortening (crashing) a lead time
    fuzzy.py      trapezoidal fuzzy numbers, and their defuzzification
    compiled.py   the numba decorators `kernel`, `helper` and `inlined`
"""
