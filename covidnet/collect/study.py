"""Reads and checks the study file, which says what volunteers are shown and asked."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from covidnet.collect.phrases import ENGLISH, checked_texts, shipped, text_direction
from covidnet.config.loading import validate
from covidnet.config.plain_yaml import read_yaml
from covidnet.config.schema import Count, Section, Share
from covidnet.corpus.corpus import FUSION
from covidnet.corpus.readers.collected_format import OWN_COLUMNS, PLAIN_NAME, PlainName, choice_column
from covidnet.errors import CovidnetError, suggest
from covidnet.files import digest

EXAMPLE_FILE = Path(__file__).with_name("example_study.yaml")
EXAMPLE_MARK = "EXAMPLE ONLY"
LONGEST_SECONDS = 120
MOST_SOUNDS = 12
MOST_QUESTIONS = 100

_FIRST_AGREEMENT = "I have read this, and I agree to take part."  # the only one that older studies had
_LATER_KEYS = ("expects_cough", "title", "language", "texts")


def _as_text(value: Any) -> Any:
    """Turns a choice such as `1` or `true` back into text, since YAML reads it as a number or a boolean."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_choices(value: Any) -> Any:
    """Turns a plain list into a mapping, in which each choice is stored as it is shown."""
    if not isinstance(value, list):
        return value
    if not all(isinstance(choice, str | int | float) for choice in value):
        raise ValueError("expected a list of plain texts, or `stored: shown` lines with no dash before them")
    _require_distinct(map(_as_text, value), "choice")
    return {choice: choice for choice in map(_as_text, value)}


def _require_text(text: str) -> str:
    if not text.strip():
        raise ValueError("expected some text")
    return text.strip()


def _require_plain_name(name: Any) -> Any:
    if isinstance(name, str) and not re.fullmatch(PLAIN_NAME, name):
        raise ValueError(
            f"'{name}' will not do for a file or a column. Use up to 40 of a to z, digits and _, with a letter first. "
            "What volunteers see is a sound's `title`, or a question's `text`"
        )
    return name


def _parse_language_tag(tag: Any) -> Any:
    tag = str(tag).replace("_", "-")
    if not re.fullmatch(r"[A-Za-z]{2,3}(-[A-Z][a-z]{3})?(-[A-Za-z]{2}|-[0-9]{3})?", tag):
        raise ValueError(f"expected a language's code, such as es, ar or pt-BR, found '{tag}'")
    return tag


def _require_distinct(names: Iterable[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the {what} '{name}' occurs twice; rename one")


Text = Annotated[str, BeforeValidator(_as_text), AfterValidator(_require_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Name = Annotated[PlainName, BeforeValidator(_require_plain_name)]
Language = Annotated[str, BeforeValidator(_parse_language_tag)]
Seconds = Annotated[float, Field(ge=0.1, le=LONGEST_SECONDS)]


class _Versioned(Section):
    """Leaves out the later keys where they are not used, so that an older study keeps its version."""

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        return {
            key: value
            for key, value in dump(self).items()
            if key not in _LATER_KEYS or value != fields[key].get_default(call_default_factory=True)
        }


class Question(Section):
    name: Name
    text: Text
    kind: Literal["one", "several", "number", "text"] = "one"
    choices: Annotated[dict[Text, Text], BeforeValidator(_as_choices)] = Field(default_factory=dict)
    exclusive: Texts = Field(default_factory=list)
    min: float | None = None
    max: float | None = None
    required: bool = True

    @property
    def columns(self) -> list[str]:
        if self.kind == "several":
            return [choice_column(self.name, choice) for choice in self.choices]
        return [self.name]

    def require_choices(self, values: Iterable[str], key: str) -> None:
        for value in values:
            if value not in self.choices:
                advice = suggest(value, self.choices).removesuffix(".")
                raise ValueError(f"{key}: '{value}' is not a choice of {self.name}. {advice}")

    @model_validator(mode="after")
    def _check_keys_suit_kind(self) -> Self:
        if self.kind in ("one", "several") and not self.choices:
            raise ValueError("it needs `choices`, or else `kind: number` or `kind: text`")
        if self.kind in ("number", "text") and self.choices:
            raise ValueError("`choices` needs `kind: one` or `kind: several`")
        if self.exclusive and self.kind != "several":
            raise ValueError("`exclusive` needs `kind: several`")
        if (self.min, self.max) != (None, None) and self.kind != "number":
            raise ValueError("`min` and `max` need `kind: number`")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`")
        self.require_choices(self.exclusive, "exclusive")
        if self.kind != "several":
            return self
        for first, second in itertools.combinations(self.choices, 2):
            column = choice_column(self.name, first)
            if column == choice_column(self.name, second):
                raise ValueError(
                    f"the choices '{first}' and '{second}' would both be stored in the column '{column}'. Give each a "
                    f'name before its text, as in `choices: {{first: "{first}", second: "{second}"}}`'
                )
        return self


class Sound(_Versioned):
    name: Name
    prompt: Text
    min_seconds: Seconds = 1
    max_seconds: Seconds = 30
    expects_cough: bool = False
    title: Text | None = None

    @property
    def heading(self) -> str:
        return self.title or self.name.replace("_", " ").capitalize()

    @model_validator(mode="after")
    def _check_lengths_and_name(self) -> Self:
        if self.min_seconds >= self.max_seconds:
            raise ValueError("`min_seconds` must be below `max_seconds`")
        if self.name == FUSION:
            raise ValueError(f"'{FUSION}' names the mean of all sounds; choose another name")
        return self


class Label(Section):
    question: str
    positive: Annotated[Texts, Field(min_length=1)]
    negative: Annotated[Texts, Field(min_length=1)]


class Limits(Section):
    silence_db: Annotated[float, Field(ge=-80, lt=0)] = -54
    clipped_share: Share = 0.005
    submissions_per_minute: Count = 120
    codes_per_minute: Count = 60


class Study(_Versioned):
    title: Text
    consent: Text
    questions: Annotated[list[Question], Field(min_length=1, max_length=MOST_QUESTIONS)]
    label: Label
    sounds: Annotated[list[Sound], Field(min_length=1, max_length=MOST_SOUNDS)]
    location: bool = False
    limits: Limits = Limits()
    language: Language = ENGLISH
    texts: Annotated[dict[str, Text], AfterValidator(checked_texts)] = Field(default_factory=dict)

    @cached_property
    def phrases(self) -> dict[str, str]:
        return shipped(ENGLISH) | shipped(self.language) | self.texts

    @property
    def missing_phrases(self) -> list[str]:
        """Returns the names of the phrases that have no translation, and so are shown in English."""
        return [name for name in self.phrases if name not in shipped(self.language) | self.texts]

    @property
    def direction(self) -> str:
        """Returns 'rtl' or 'ltr', by the script of the language's phrases, or else of the consent text."""
        translated = shipped(self.language) | self.texts if self.language != ENGLISH else {}
        return text_direction(" ".join(translated.values()) or self.consent)

    @property
    def wording(self) -> str:
        """Returns the study as JSON to store, with the sentence beside the consent's tick box."""
        return json.dumps(
            self.model_dump(mode="json") | {"agreement": self.phrases["agree"]}, indent=2, ensure_ascii=False
        )

    @cached_property
    def version(self) -> str:
        """Returns a hash of the study and of the sentence beside the tick box. Comments and spacing do not count."""
        parts = [self.model_dump_json()]
        if self.phrases["agree"] != _FIRST_AGREEMENT:
            parts.append(self.phrases["agree"])
        return digest(*parts)[:12]

    @model_validator(mode="after")
    def _check_names_are_distinct(self) -> Self:
        _require_distinct((sound.name for sound in self.sounds), "sound")
        _require_distinct((question.name for question in self.questions), "question")
        columns = [column for question in self.questions for column in question.columns]
        _require_distinct(columns, "column")
        if taken := [column for column in columns if column in OWN_COLUMNS]:
            raise ValueError(f"covidnet fills the column '{taken[0]}' itself; give that question another name")
        return self

    @model_validator(mode="after")
    def _check_label_is_a_choice(self) -> Self:
        label = self.label
        candidates = {question.name: question for question in self.questions if question.kind == "one"}
        if label.question not in candidates:
            advice = suggest(label.question, candidates).removesuffix(".") if candidates else "Add one"
            raise ValueError(f"label.question: no question of `kind: one` is called '{label.question}'. {advice}")
        candidates[label.question].require_choices(label.positive, "label.positive")
        candidates[label.question].require_choices(label.negative, "label.negative")
        if both := set(label.positive) & set(label.negative):
            raise ValueError(f"label: '{min(both)}' is both positive and negative")
        return self


def load_study(path: Path) -> Study:
    try:
        tree = read_yaml(path)
    except OSError as error:
        raise CovidnetError(f"Cannot read {path}: {error.strerror or error}.") from error
    # Each entry by itself first, so that an error counts from 1 and suggests that entry's keys.
    for key, schema in (("questions", Question), ("sounds", Sound)):
        for number, entry in enumerate(_as_list(tree.get(key)), 1):
            if isinstance(entry, dict):
                validate(schema, entry, f"{path}, {key.removesuffix('s')} {number}")
    return validate(Study, tree, str(path))
