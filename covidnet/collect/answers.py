"""Checks a volunteer's answers against the study's questions."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from covidnet.collect.refusal import Refusal, malformed
from covidnet.collect.study import Question
from covidnet.corpus.readers.collected_format import Answer

MOST_CHARACTERS = 200


def checked_answers(questions: Sequence[Question], given: Mapping[str, object]) -> dict[str, Answer]:
    """As they are stored. A question that was left open is absent."""
    if set(given) - {question.name for question in questions}:
        raise malformed("One of the answers is to a question that the study does not ask.")
    answers: dict[str, Answer] = {}
    for question in questions:
        answer = given.get(question.name)
        if isinstance(answer, str):
            answer = answer.strip()
        if answer not in (None, "", []):
            answers[question.name] = _CHECKS[question.kind](question, answer)
        elif question.required:
            raise _wrong(question, "is missing")
    return answers


def _one(question: Question, answer: object) -> Answer:
    if not isinstance(answer, str) or answer not in question.choices:
        raise _wrong(question, "is not one of its choices")
    return answer


def _several(question: Question, answer: object) -> Answer:
    if not isinstance(answer, list):
        raise _wrong(question, "must be a list of choices")
    ticked = {str(_one(question, choice)) for choice in answer}
    if len(ticked) > 1 and (alone := ticked & set(question.exclusive)):
        raise _wrong(question, f'cannot have "{question.choices[min(alone)]}" together with another choice')
    return {choice: choice in ticked for choice in question.choices}


def _number(question: Question, answer: object) -> Answer:
    if isinstance(answer, bool) or not isinstance(answer, int | float) or not abs(answer) < 1e15:
        raise _wrong(question, "must be a number")
    if answer < (-math.inf if question.min is None else question.min):
        raise _wrong(question, f"must be {question.min:g} or more")
    if answer > (math.inf if question.max is None else question.max):
        raise _wrong(question, f"must be {question.max:g} or less")
    return f"{answer:.15g}"


def _text(question: Question, answer: object) -> Answer:
    if not isinstance(answer, str) or len(answer) > MOST_CHARACTERS:
        raise _wrong(question, f"must be text of at most {MOST_CHARACTERS} characters")
    # A control character could steer the researcher's terminal, or start a new cell in a spreadsheet.
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in answer):
        raise _wrong(question, "must be one line of plain text")
    return answer


def _wrong(question: Question, problem: str) -> Refusal:
    return Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "unfit_answer", question=question.text, detail=problem)


_CHECKS = {"one": _one, "several": _several, "number": _number, "text": _text}
