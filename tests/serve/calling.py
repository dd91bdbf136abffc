"""Calls `POST /score` as another program would."""

import json
from pathlib import Path

import urllib3


def post(address, content, headers=None):
    """Sends a file as the body, or a dict of files and texts as a form. Gives the status and the reply."""

    def read(part):
        return part.read_bytes() if isinstance(part, Path) else part

    if isinstance(content, dict):
        fields = {name: part if isinstance(part, str) else ("sound", read(part)) for name, part in content.items()}
        reply = urllib3.request("POST", f"{address}score", fields=fields, headers=headers, retries=False, timeout=60)
    else:
        reply = urllib3.request(
            "POST", f"{address}score", body=read(content), headers=headers, retries=False, timeout=60
        )
    return reply.status, json.loads(reply.data)
