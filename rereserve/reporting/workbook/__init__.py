"""A record as an Excel workbook, with its models in live formulas."""

from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.wording import titled
from rereserve.reporting.workbook import booking, movement, summaries, tables
from rereserve.reporting.workbook.blend import write_blend
from rereserve.reporting.workbook.cash_flows import write_cash_flows
from rereserve.reporting.workbook.exchange import Exchange
from rereserve.reporting.workbook.expected import ExpectedWriter
from rereserve.reporting.workbook.formulas import books_earned_part
from rereserve.reporting.workbook.interim import InterimWriter
from rereserve.reporting.workbook.model import LossesWriter, ModelWriter
from rereserve.reporting.workbook.reserve import ReserveWriter
from rereserve.reporting.workbook.segments import SegmentsWriter
from rereserve.reporting.workbook.sheets import OutputBook, Sheet
from rereserve.triangle.valuations import has_only_year_ends


def render_workbook(run: Run | PortfolioRun) -> bytes:
    """Return the content of an ``.xlsx`` file.

    Every formula comes with its value, for viewers that do not recalculate.

    Examples
    --------
    >>> import io, pandas as pd, rereserve as rr
    >>> from rereserve.records.assembly import RunRequest, assemble
    >>> search = rr.ReserveSearch([rr.ChainLadder()]).fit(rr.read_triangle("examples/wuthrich_merz.csv"))
    >>> content = render_workbook(assemble(search, RunRequest(risk=False, validate=False)))
    >>> pd.ExcelFile(io.BytesIO(content), engine="calamine").sheet_names[:2]
    ['Summary', 'Model']
    """
    book = OutputBook(run.summary, RatioStyle.of(run))
    first = Sheet(book, "Summary")
    if isinstance(run, PortfolioRun):
        segments = SegmentsWriter(book, run)
        _write_booking(book, run, segments.exchange)
        totals = segments.write(tables.write_portfolio(book, run))
        summaries.write_portfolio(first, run, totals)
    else:
        summaries.write_run(first, run)
        _write_formulas(book, run)
        _write_booking(book, run)
        tables.write_run(book, run)
    return book.close()


def _write_booking(book: OutputBook, run: Run | PortfolioRun, exchange: Exchange | None = None) -> None:
    summary = run.summary
    for title, applies, write in (
        ("Judgements", summary.judgements, booking.write_judgements),
        ("Last judgements", summary.earlier_judgements, booking.write_earlier_judgements),
        ("Movement", summary.movement, movement.write_movement),
        ("Movement in detail", summary.movement and movement.has_detail(run), movement.write_detail),
    ):
        if applies:
            write(Sheet(book, title), run)
    if len(run.actual_vs_expected):
        ExpectedWriter(Sheet(book, "Actual against expected"), run, exchange).write()
    if summary.cash_flows and len(run.cash_flows):
        write_cash_flows(Sheet(book, "Cash flows"), run, exchange)
    tables.write_ranges(book, run)


def _write_formulas(book: OutputBook, run: Run) -> None:
    # The result comes first among the sheets, and is filled last as it refers to the others.
    has_steps = run.summary.joint or run.summary.judgements or books_earned_part(run)
    result = ReserveWriter(book, run) if has_steps else None
    models: dict[str, LossesWriter] = {}
    for name, view in measure_runs(run).items():
        if not view.summary.models:
            models[name] = LossesWriter(book, view, titled(run, name, "losses"))
            models[name].write()
            continue
        writer = InterimWriter if has_only_year_ends(view.triangle) else ModelWriter
        model = models[name] = writer(book, view, titled(run, name, "model"))
        model.write()
        if model.is_blend:
            write_blend(Sheet(book, titled(run, name, "blend")), view)
    if result:
        result.write(models)
