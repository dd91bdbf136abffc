"""Why a request is turned down."""

from http import HTTPStatus


class Refusal(Exception):
    """`cause` names the phrase that the volunteer reads, and the page acts on it. `values` fill that in."""

    def __init__(self, status: HTTPStatus, cause: str, **values: str) -> None:
        super().__init__(cause)
        self.status, self.cause, self.values = status, cause, values


def malformed(detail: str, status: HTTPStatus = HTTPStatus.UNPROCESSABLE_ENTITY) -> Refusal:
    """Of a request that our page would not make."""
    return Refusal(status, "malformed", detail=detail)
