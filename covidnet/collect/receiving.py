"""Turns a request's body into a stored sitting."""

import os
from dataclasses import dataclass
from http import HTTPStatus
from typing import IO

from covidnet.collect import codes
from covidnet.collect.refusal import malformed
from covidnet.collect.store import Store
from covidnet.collect.submission import MOST_HEADER_BYTES, Sender, Submission, checked_sitting, parse
from covidnet.collect.takes import check_sound, require_cough, wav_header
from covidnet.corpus.readers.collected_format import sound_file


@dataclass(frozen=True)
class Receipt:
    code: str
    was_stored_before: bool


def receive(body: IO[bytes], store: Store, user_agent: str) -> Receipt:
    """Checks the submission in `body` and stores it."""
    body.seek(0)
    header = body.readline(MOST_HEADER_BYTES + 1)
    if len(header) > MOST_HEADER_BYTES:
        message = f"The answers are too large: the limit is {MOST_HEADER_BYTES:,} bytes."
        raise malformed(message, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
    submission = parse(Submission, header)
    is_returning = submission.code is not None
    code = _code_of(submission)
    subject, sitting = codes.subject_id(code), codes.sitting_id(submission.token)
    # Before any check, so that whoever missed the receipt gets their code even if the study has changed since.
    if store.holds(subject, sitting):
        return Receipt(code, was_stored_before=True)
    if is_returning:
        store.require_subject(subject)
    store.require_not_deleted(sitting)
    record = checked_sitting(submission, store.study, user_agent)
    expected = sum(take.size for take in submission.takes)
    received = body.seek(0, os.SEEK_END) - len(header)
    if received != expected:
        message = f"The recordings should have {expected:,} bytes, but have {received:,}."
        raise malformed(message, HTTPStatus.BAD_REQUEST)
    body.seek(len(header))
    with store.draft(sitting) as draft:
        for take, sound in zip(submission.takes, store.study.sounds, strict=True):
            path = sound_file(draft, sound.name)
            path.write_bytes(wav_header(take) + body.read(take.size))
            check_sound(path, take, sound, store.study.limits)
        for take, sound in zip(submission.takes, store.study.sounds, strict=True):
            if sound.expects_cough and not take.is_confirmed:
                require_cough(sound_file(draft, sound.name), take)
        is_new = store.add(draft, subject, record, is_returning=is_returning)
    return Receipt(code, was_stored_before=not is_new)


def settle(sender: Sender, store: Store) -> str | None:
    """Gives the code if the sitting is stored. If it is not, an upload of it that is still under way is shut out."""
    code = _code_of(sender)
    return code if store.holds_or_shuts_out(codes.subject_id(code), codes.sitting_id(sender.token)) else None


def _code_of(sender: Sender) -> str:
    return codes.new_code(sender.token) if sender.code is None else codes.parse_code(sender.code)
