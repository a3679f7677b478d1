"""Keep the consignment books: each line's units and amounts, and what each consignee owes.

keeping.py      the stage ledger, which returns `Books`
records.py      `Books`, and the table ledger
periods.py      the months, weeks or quarters
postings.py     movements and sales, added up by line and period
counts.py       the opening stock, and the differences or sales that counts show
reports.py      how far each consignee's sales reach, and the gaps in them
money.py        exact sums, rounded half up to a cent
charges.py      the sales by price and the shrinkage, which a statement lists
statements.py   amounts, dates and status by consignee and period
exceptions.py   the stage book_exceptions: counts that are off, old stock, what is not invoiced
"""

from consignflow.tasks.ledger.exceptions import find_book_exceptions
from consignflow.tasks.ledger.keeping import keep_books
from consignflow.tasks.ledger.records import Books

__all__ = ["Books", "find_book_exceptions", "keep_books"]
