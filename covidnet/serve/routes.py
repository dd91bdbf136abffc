"""The page, and `POST /score`. Neither keeps a recording, nor looks at who is asking."""

from collections.abc import Collection, Iterable, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any

import anyio
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from covidnet.collect import phrases, submission
from covidnet.collect.refusal import Refusal, malformed
from covidnet.collect.responses import PAGE, app_of, json_response
from covidnet.collect.throttle import Throttle
from covidnet.config.plain_yaml import read_yaml
from covidnet.console import warn
from covidnet.errors import CovidnetError
from covidnet.resources import allowed_cores
from covidnet.serve.judges import Judge
from covidnet.serve.uploads import MOST_MEGABYTES, UNNAMED, decode_upload, read_upload
from covidnet.serve.wording import Wording
from covidnet.targets.probabilities import Prevalence

REQUESTS_A_MINUTE = 120

_FROM_COLLECT = ("capture.js", "microphone.js", "request.js", "screens.js", "takes.js", "style.css")
_HERE = Path(__file__).parent


def make_app(judge: Judge, prevalence: Prevalence | None, max_seconds: float) -> Starlette:
    words = phrases.shipped(phrases.ENGLISH) | read_yaml(_HERE / "phrases.yaml")
    wording = Wording(judge.model_set, words, prevalence)
    channels = judge.model_set.channels
    throttle = Throttle("recordings", REQUESTS_A_MINUTE)
    cores = anyio.CapacityLimiter(allowed_cores())  # the others wait undecoded, which takes far less memory

    def result_of(files: Mapping[str, bytes], fields: Mapping[str, str], track: str) -> dict[str, Any]:
        sounds = {name: decode_upload(content, max_seconds, channels.get(name, ())) for name, content in files.items()}
        try:
            result = judge(sounds, fields, track)
        except CovidnetError as problem:  # its words may name the run's folder, so only the log gets them
            warn(f"a recording got no score. {problem}")
            raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "cannot_score") from None
        in_words = wording.of_result(result) | {"about_the_model": wording.of_run(track)}
        return result | {"words": in_words, "notice": words["research_only"]}

    async def score(request: Request) -> Response:
        if request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            raise malformed("Another site's page may not send recordings here.", HTTPStatus.FORBIDDEN)
        with throttle.admit():
            files, fields = await read_upload(request)
            files = _by_modality(files, judge.modalities)
            _require_known(fields, judge.columns)
            for name in set(judge.columns) - set(fields):
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "field_needed", name=name)
            if not (track := judge.track_for(files)):
                needed = " and ".join(judge.modalities) if judge.track_for(judge.modalities) else "just one sound"
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "sounds_needed", sounds=needed)
            return json_response(await anyio.to_thread.run_sync(result_of, files, fields, track, limiter=cores))

    settings = {
        "language": phrases.ENGLISH,
        "phrases": words,
        "sounds": judge.modalities,
        "columns": list(judge.columns.items()),
        "needs_all": not any(judge.track_for([modality]) for modality in judge.modalities),
        "takes_several": bool(judge.track_for(judge.modalities)),
        "labels": judge.model_set.target.names,
        "about_the_model": wording.of_run(judge.track_for(judge.modalities)),
        "limits": {
            "megabytes": MOST_MEGABYTES,
            "seconds": max_seconds,
            "lowest_rate": submission.LOWEST_RATE,
            "highest_rate": submission.HIGHEST_RATE,
        },
    }
    files = [*(PAGE / name for name in _FROM_COLLECT), *(_HERE / "page").iterdir()]
    return app_of(files, settings, [Route("/score", score, methods=["POST"])])


def _by_modality(files: dict[str, bytes], modalities: list[str]) -> dict[str, bytes]:
    """A run that takes one sound takes one file under any name."""
    if not any(files.values()) and set(files) <= {UNNAMED}:
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "no_sound_given")
    if len(files) == len(modalities) == 1:
        return dict(zip(modalities, files.values(), strict=True))
    if UNNAMED in files:
        raise malformed(f"Send a form, with each file under the name of its sound: {', '.join(modalities)}.")
    _require_known(files, modalities)
    return files


def _require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in set(names) - set(known):
        raise Refusal(
            HTTPStatus.UNPROCESSABLE_ENTITY, "unknown_field", name=name, names=", ".join(known) or "only files"
        )
