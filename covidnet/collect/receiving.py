"""From a request's body to a stored sitting."""

from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from starlette.concurrency import run_in_threadpool

from covidnet.collect import codes
from covidnet.collect.bodies import Body
from covidnet.collect.refusal import malformed
from covidnet.collect.store import Store
from covidnet.collect.submission import MOST_HEADER_BYTES, Submission, Take, checked_sitting, parse
from covidnet.collect.takes import ask_for_a_cough, check_sound, wav_header
from covidnet.corpus.readers.collected_format import sound_file


@dataclass(frozen=True)
class Receipt:
    code: str
    was_stored_before: bool


async def receive(body: Body, store: Store, user_agent: str) -> Receipt:
    submission = parse(Submission, await body.line(MOST_HEADER_BYTES))
    is_returning = submission.code is not None
    code = codes.new_code(submission.token) if submission.code is None else codes.parse_code(submission.code)
    subject, sitting = codes.subject_id(code), codes.sitting_id(submission.token)
    # Before any check, so that whoever missed the receipt gets their code even if the study has changed since.
    if await run_in_threadpool(store.holds, subject, sitting):
        return Receipt(code, was_stored_before=True)
    if is_returning:
        store.require_subject(subject)
    store.require_not_deleted(sitting)
    record = checked_sitting(submission, store.study, user_agent)
    if body.unread != (size := sum(take.size for take in submission.takes)):
        raise malformed(f"The recordings should have {size:,} bytes, but have {body.unread:,}.", HTTPStatus.BAD_REQUEST)
    with store.draft(sitting) as draft:
        for take, sound in zip(submission.takes, store.study.sounds, strict=True):
            path = sound_file(draft, sound.name)
            await _write_take(body, take, path)
            await run_in_threadpool(check_sound, path, take, sound, store.study.limits)
        for take, sound in zip(submission.takes, store.study.sounds, strict=True):
            if sound.expects_cough and not take.is_confirmed:
                await run_in_threadpool(ask_for_a_cough, sound_file(draft, sound.name), take)
        is_new = await run_in_threadpool(store.add, draft, subject, record, is_returning=is_returning)
    return Receipt(code, was_stored_before=not is_new)


async def _write_take(body: Body, take: Take, path: Path) -> None:
    with path.open("wb") as file:
        file.write(wav_header(take))
        async for piece in body.pieces(take.size):
            await run_in_threadpool(file.write, piece)
