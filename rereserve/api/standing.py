"""Carrying a record's standing judgements into the next valuation's, and booking a file on top of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rereserve.api.inputs import recorded_segments
from rereserve.api.replay import rebooked, stored_selection
from rereserve.errors import ReserveError, SettingError, counted
from rereserve.portfolio.rows import AS_SELECTED
from rereserve.records.faces import ledger_of, scope_of, task_of
from rereserve.records.payments import discounted, rates_of
from rereserve.records.record import AnyRun, PortfolioRun, Run, with_summary
from rereserve.records.restoring import has_reserve, model_rows
from rereserve.records.schema import AppliedJudgement
from rereserve.records.settings import plan_of
from rereserve.review.booking import Booking, Decision
from rereserve.review.judgement_files import JudgementEntry, by_segment
from rereserve.review.judgements import judge
from rereserve.review.standing import Entries, beneath, carried, continued, gives_a_reserve, misfit, run_off
from rereserve.selection.batches import each, only
from rereserve.selection.views import Selection
from rereserve.triangle.keys import Key, segment_name

#: How each notice of what was carried, or could not be, begins.
STANDING_NOTICES = _APPLIED, _LAPSED = "This selection includes", "Last valuation's standing judgement"
BySegment = dict[Key, Entries]


def with_standing(new: AnyRun, old: Run | PortfolioRun) -> tuple[AnyRun, tuple[AppliedJudgement, ...]]:
    """Apply the standing judgements of ``old`` to a selection. Also return those of ``old`` that do not carry."""
    earlier = [judged for judged in old.summary.judgements if judged.entry.changes_reserve]
    if not any(judged.entry.standing for judged in earlier):
        return new, tuple(earlier)
    fates = dict(_fates(new, old))
    kept = [fate for judged in earlier if isinstance(fate := fates.get(judged.entry.number), JudgementEntry)]
    left = tuple(judged for judged in earlier if fates.get(judged.entry.number) not in kept)
    notices: list[str] = [
        f"{_LAPSED} {judged.entry.label}, worth {judged.effect:+,.0f}, no longer fits and is dropped. "
        f"{str(fates[judged.entry.number]).removeprefix(f'Judgement {judged.entry.label}: ')}"
        for judged in left
        if judged.entry.standing
    ]
    if entries := _numbered(kept, 1):
        decisions = {key: Decision(own) for key, own in by_segment(entries, ledger_of(new).keys).items()}
        booked = discounted(rebooked(new, decisions, task_of(new)), rates_of(new.summary))
        new = with_summary(booked, command=new.summary.command, carried_judgements=entries)
        worth = sum(judged.effect for judged in new.summary.judgements)
        notices.append(f"{_APPLIED} {counted(len(entries), 'standing judgement')}, now worth {worth:+,.0f}.")
    return with_summary(new, warnings=(*notices, *new.summary.warnings)), left


def _numbered(entries: Sequence[JudgementEntry], first: int) -> Entries:
    return tuple(replace(entry, number=number) for number, entry in enumerate(entries, first))


def _entries_of(run: Run | PortfolioRun) -> BySegment:
    return by_segment([judged.entry for judged in run.summary.judgements], ledger_of(run).keys)


def _successors(old: Run | PortfolioRun, new: Run | PortfolioRun) -> dict[Key, Key]:
    """Return today's key of each segment that is still there. One triangle follows another whatever its name."""
    (then, was), (today, now) = ((scope_of(run), ledger_of(run).keys) for run in (old, new))
    if then.detail == today.detail == "origin":
        return {was[0]: now[0]}
    if then.detail != today.detail or sorted(then.by) != sorted(today.by):
        return {}
    keys, known = {key: tuple(key[then.by.index(column)] for column in today.by) for key in was}, set(now)
    return {key: later for key, later in keys.items() if later in known}


def _selections(run: Run | PortfolioRun, wanted: BySegment) -> dict[Key, Selection | ReserveError]:
    segments, plan = recorded_segments(run, wanted), plan_of(run.summary.settings)
    rows = model_rows(ledger_of(run), AS_SELECTED, segments.keys())

    def restored(number: int) -> Selection:
        return stored_selection(segments[number], rows[number], Decision(wanted[segments[number].key]), plan)

    return dict(zip((segment.key for segment in segments.values()), each(restored, segments), strict=True))


def _fates(new: Run | PortfolioRun, old: Run | PortfolioRun) -> Iterator[tuple[int, JudgementEntry | str]]:
    """Yield, by its number in ``old``, each standing entry as it is today, or why it no longer fits."""
    judged = {key: own for key, own in _entries_of(old).items() if any(entry.standing for entry in own)}
    keys, measures = _successors(old, new), {old.summary.measure, new.summary.measure}
    was = _selections(old, judged)
    now = _selections(new, {keys[key]: own for key, own in judged.items() if key in keys})
    for key, entries in judged.items():
        standing = [entry for entry in entries if entry.standing]
        try:
            if key not in keys:
                raise SettingError("Its segment is gone.")
            if len(measures - {None}) > 1 or measures == {None, "both"}:
                raise SettingError("The two runs are on different measures.")
            then, selection = judge(only([was[key]]), Decision(entries)), only([now[keys[key]]])
            if selection.failure and not gives_a_reserve(standing):
                raise SettingError("Its segment has failed.")
        except ReserveError as error:
            yield from ((entry.number, str(error)) for entry in standing)
            continue
        name = segment_name(keys[key]) if isinstance(new, PortfolioRun) else None
        for number, fate in _tried(standing, then, selection).items():
            yield number, fate if isinstance(fate, str) else replace(fate, segment=name)


def _tried(
    standing: Sequence[JudgementEntry], then: Booking, selection: Selection
) -> Mapping[int, JudgementEntry | str]:
    """Apply one segment's entries in turn, and run their tails off by the factors that they give together."""
    kept: Entries = ()
    lapsed: dict[int, JudgementEntry | str] = {}
    booking = judge(selection, Decision())
    for entry in (carried(entry, then) for entry in standing):
        try:
            trial = judge(selection, Decision((*kept, entry), fresh=True))
            if why := misfit(entry, then, trial):
                raise SettingError(why)
            kept, booking = (*kept, entry), trial
        except ReserveError as error:
            lapsed[entry.number] = str(error)
    if selection.failure and not gives_a_reserve(kept):
        return lapsed | {entry.number: "Its segment has failed." for entry in kept}
    return lapsed | {entry.number: run_off(entry, booking) for entry in kept}


def carried_into(run: Run | PortfolioRun) -> Entries:
    """Return the entries that a record's selection took over, whatever has been booked on it since."""
    # A segment's pack has only its portfolio's judgements to tell by.
    own = tuple(judged.entry for judged in run.summary.judgements if judged.entry.since is not None)
    return run.summary.carried_judgements or own


def over_standing(own: Entries, run: Run | PortfolioRun) -> tuple[Entries, list[str]]:
    """Return all that a booking of a file's ``own`` entries applies, in order, and a notice of what stops standing.

    The file's entries keep their numbers. The carried ones apply first, and are numbered after them.
    """
    ledger, left, notices = ledger_of(run), list[JudgementEntry](), []
    standing, given = by_segment(carried_into(run), ledger.keys), by_segment(own, ledger.keys)
    for key in standing | given:
        was, entries = standing.get(key, ()), given.get(key, ())
        left += (kept := beneath(was, entries))
        if not was:
            continue
        number = ledger.keys.index(key)
        failed = not has_reserve(model_rows(ledger, AS_SELECTED, [number])[number])
        if failed and not (gives_a_reserve(kept) or any(entry.changes_reserve for entry in entries)):
            raise entries[0].error("The segment has no reserve without it. Give a pattern or ultimates too.")
        notices += [
            f"Judgement {entry.label} takes the place of a standing one, but is not standing itself. So neither "
            "carries into the next valuation."
            for entry in entries
            if not entry.standing and beneath(was, (replace(entry, drop=()),)) != was
        ]
    return (*_numbered(sorted(left, key=lambda entry: entry.number), len(own) + 1), *own), notices


def standing_in_both(old: Run | PortfolioRun, new: Run | PortfolioRun) -> tuple[BySegment, BySegment]:
    """Return, under each record's own keys, the entries of ``old`` that were carried into ``new``."""
    if not (later := by_segment(carried_into(new), ledger_of(new).keys)):
        return {}, {}
    keys = _successors(old, new)
    pairs = {
        key: continued(own, later.get(keys[key], ())) for key, own in _entries_of(old).items() if key in keys
    }
    return {key: was for key, (was, _) in pairs.items()}, {keys[key]: now for key, (_, now) in pairs.items()}
