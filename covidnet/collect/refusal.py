"""Why a request is turned down."""

from http import HTTPStatus


class Refusal(Exception):
    """The message is for the volunteer. `cause` is a word that the page acts on, and `sound` the one concerned."""

    def __init__(self, status: HTTPStatus, message: str, cause: str = "", sound: str = "") -> None:
        super().__init__(message)
        self.status, self.cause, self.sound = status, cause, sound


def unfit(message: str) -> Refusal:
    return Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, message)
