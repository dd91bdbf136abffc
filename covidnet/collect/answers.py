"""Checks a volunteer's answers against the study's questions."""

import unicodedata
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from covidnet.collect.refusal import Refusal, malformed
from covidnet.collect.study import Question
from covidnet.corpus.readers.collected_format import Answer

MOST_CHARACTERS = 200


def checked_answers(questions: Sequence[Question], given: Mapping[str, object]) -> dict[str, Answer]:
    """Checks the answers, and returns them as they are stored. An unanswered question is left out."""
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
            raise _unfit_answer(question, "is missing")
    return answers


def _check_one_choice(question: Question, answer: object) -> Answer:
    if not isinstance(answer, str) or answer not in question.choices:
        raise _unfit_answer(question, "is not one of its choices")
    return answer


def _check_several_choices(question: Question, answer: object) -> Answer:
    if not isinstance(answer, list):
        raise _unfit_answer(question, "must be a list of choices")
    ticked = {str(_check_one_choice(question, choice)) for choice in answer}
    exclusive = ticked & set(question.exclusive)
    if len(ticked) > 1 and exclusive:
        raise _unfit_answer(question, f'cannot have "{question.choices[min(exclusive)]}" together with another choice')
    return {choice: choice in ticked for choice in question.choices}


def _check_number(question: Question, answer: object) -> Answer:
    if isinstance(answer, bool) or not isinstance(answer, int | float) or not abs(answer) < 1e15:
        raise _unfit_answer(question, "must be a number")
    if question.min is not None and answer < question.min:
        raise _unfit_answer(question, f"must be {question.min:g} or more")
    if question.max is not None and answer > question.max:
        raise _unfit_answer(question, f"must be {question.max:g} or less")
    return f"{answer:.15g}"


def _check_text(question: Question, answer: object) -> Answer:
    if not isinstance(answer, str) or len(answer) > MOST_CHARACTERS:
        raise _unfit_answer(question, f"must be text of at most {MOST_CHARACTERS} characters")
    # A control character could steer the researcher's terminal, or start a new cell in a spreadsheet.
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in answer):
        raise _unfit_answer(question, "must be one line of plain text")
    return answer


def _unfit_answer(question: Question, problem: str) -> Refusal:
    return Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "unfit_answer", question=question.text, detail=problem)


_CHECKS = {"one": _check_one_choice, "several": _check_several_choices, "number": _check_number, "text": _check_text}
