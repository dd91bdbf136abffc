"""Why a request is turned down."""

from http import HTTPStatus


class Refusal(Exception):
    """The message is for the volunteer. `cause` is a word that the page acts on."""

    def __init__(self, status: HTTPStatus, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.status, self.cause = status, cause


def unfit(message: str) -> Refusal:
    return Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, message)
