"""A record as an Excel workbook, with the working model in live formulas."""

from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.workbook import summaries, tables
from rereserve.reporting.workbook.blend import write_blend
from rereserve.reporting.workbook.model import ModelWriter
from rereserve.reporting.workbook.sheets import OutputBook, Sheet


def render_workbook(run: Run | PortfolioRun) -> bytes:
    """Return the content of an ``.xlsx`` file.

       Every formula comes with its value, for viewers that do not recalculate.

       Examples
       --------
       >>> import io, pandas as pd, rereserve as rr
       >>> from rereserve.records.assembly import assemble
    from rereserve.records.measure_record import RunRequest
       >>> search = rr.ReserveSearch([rr.ChainLadder()]).fit(rr.read_triangle("examples/wuthrich_merz.csv"))
       >>> content = render_workbook(assemble(search, RunRequest(risk=False, validate=False)))
       >>> pd.ExcelFile(io.BytesIO(content), engine="calamine").sheet_names[:2]
       ['Summary', 'Model']
    """
    book = OutputBook(run.summary)
    if isinstance(run, PortfolioRun):
        summaries.write_portfolio(Sheet(book, "Summary"), run)
        tables.write_portfolio(book, run)
    else:
        summaries.write_run(Sheet(book, "Summary"), run)
        ModelWriter(book, run).write()
        if run.summary.models[0].method == "blend":
            write_blend(Sheet(book, "Blend"), run)
        tables.write_run(book, run)
    return book.close()
