"""Makes a volunteer's code, and the ids that are stored in its place.

The page draws a random token for each sitting. A new code is a hash of that token, so a submission that is sent again
gets the same code although none was stored. A subject's id is a hash of the code, whose 100 bits are too many to try.
Stored collections rest on these hashes: they must never change.
"""

import hashlib
import re
from http import HTTPStatus

from covidnet.collect.refusal import Refusal

_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # Crockford's, which has no two letters that look alike
_LOOKALIKES = str.maketrans("OIL", "011")
_LENGTH = 20
_GROUP = 4


def new_code(token: str) -> str:
    return _with_dashes("".join(_ALPHABET[byte % len(_ALPHABET)] for byte in _hash("code", token)[:_LENGTH]))


def parse_code(typed: str) -> str:
    """Returns a typed code in its standard form. Any letter case, spaces, dashes and digits do, and an O for a 0."""
    plain = re.sub(r"[\W_]", "", typed.upper())
    plain = re.sub(r"\d", lambda digit: str(int(digit[0])), plain)  # from any script
    plain = plain.translate(_LOOKALIKES)
    if len(plain) != _LENGTH or not set(plain) <= set(_ALPHABET):
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "not_a_code")
    return _with_dashes(plain)


def subject_id(code: str) -> str:
    return "s" + _hash("subject", code).hex()[:24]  # the letter keeps a spreadsheet from seeing a number


def sitting_id(token: str) -> str:
    return _hash("sitting", token).hex()[:12]


def _hash(purpose: str, secret: str) -> bytes:
    return hashlib.sha256(f"covidnet {purpose} {secret}".encode()).digest()


def _with_dashes(plain: str) -> str:
    return "-".join(plain[start : start + _GROUP] for start in range(0, _LENGTH, _GROUP))
