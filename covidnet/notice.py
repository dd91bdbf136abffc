"""What cannot be known or mended about a result, and so must be said wherever the result is quoted."""

from typing import Literal, Self

Kind = Literal[
    "demo corpus",
    "shuffled labels",
    "unsure label",
    "no subject ids",
    "unsure subjects",
    "subjects on both sides",
    "subjects kept in a test",
    "unused split",
    "selected recordings",
    "steered training",
    "optimistic fusion",
    "other audio",
    "unfamiliar corpus",
    "narrow intervals",
    "remark",  # says what was done, and casts no doubt on a figure
]


class Notice(str):
    """A sentence with its kind. The sentence may name subjects and files, so code and public pages go by the kind."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.kind = kind
        return notice

    def __getnewargs__(self) -> tuple[Kind, str]:  # type: ignore[override]
        return self.kind, str(self)


SHUFFLED_LABELS = Notice("shuffled labels", "The labels were shuffled, so every figure should be at chance.")
