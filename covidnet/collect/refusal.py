"""Defines the error that turns a request down."""

from http import HTTPStatus


class Refusal(Exception):
    """A request is turned down.

    `cause` names the phrase that the volunteer reads, and the page acts on it. `values` fill that phrase in.
    """

    def __init__(self, status: HTTPStatus, cause: str, **values: str) -> None:
        super().__init__(cause)
        self.status, self.cause, self.values = status, cause, values


def malformed(detail: str, status: HTTPStatus = HTTPStatus.UNPROCESSABLE_ENTITY) -> Refusal:
    """Returns the refusal of a request that our page would not make."""
    return Refusal(status, "malformed", detail=detail)
