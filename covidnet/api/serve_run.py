import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from covidnet.audio.windows import LONGEST_READ_WHOLE
from covidnet.errors import CovidnetError, import_extra
from covidnet.inference.model_set import ModelSet
from covidnet.runs import Run
from covidnet.stats.operating_points import WantedRate
from covidnet.targets import Events
from covidnet.targets.probabilities import Prevalence, require_probabilities

if TYPE_CHECKING:
    from covidnet.collect.server import Server


def serve_run(
    run: str | Path | Run,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    certificate: str | Path | None = None,
    key: str | Path | None = None,
    track: str | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    max_seconds: float | None = None,
    device: str = "auto",
    specificity: float | None = None,
    sensitivity: float | None = None,
    prevalence: Prevalence | None = None,
) -> "Server":
    """Starts serving, in the background, a page that scores recordings, and `POST /score`. Needs the `collect` extra.

    Args:
        run: The run, or its folder.
        host: The address to listen on. By default only this machine can reach the page.
        port: The port to listen on; 0 for any free one.
        certificate: A PEM certificate, to serve HTTPS. Browsers give the microphone only to localhost and HTTPS.
        key: The certificate's private key, if that is in a file of its own.
        track: Score only this track.
        fold: Use this fold's model alone.
        final: Use the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        max_seconds: The longest recording to accept; by default 120, or the run's limit if that is lower.
        device: `auto`, `cpu`, `cuda`, `cuda:1` and so on, or `mps`.
        specificity: Decide at this specificity. A run that tells yes from no takes 0.9 by default.
        sensitivity: Or at this sensitivity.
        prevalence: Also give a probability, as `predict` does.

    Returns:
        The running server, as `serve_study` gives it.

    Examples:
        >>> import json, pathlib, urllib.request
        >>> with covidnet.serve_run("network_run", port=0) as server:
        ...     reply = urllib.request.urlopen(server.address + "score", pathlib.Path("corpus/s01.wav").read_bytes())
        ...     json.load(reply)["decision"]
        1
    """
    for module in ("starlette", "uvicorn", "python_multipart"):
        import_extra(module, "collect")
    from covidnet.collect.binding import Listener
    from covidnet.collect.server import Server
    from covidnet.serve.judges import EventJudge, Judge, SampleJudge
    from covidnet.serve.routes import make_app

    wanted_rate = WantedRate.of(specificity, sensitivity)
    model_set = ModelSet(Run.of(run), fold, trust, final)
    model_set.require_takes_sound()
    target = model_set.target
    if wanted_rate and (isinstance(target, Events) or target.prediction_columns):
        raise CovidnetError(f"The page takes a {wanted_rate.name} only for yes or no, and {target.in_words}.")
    if prevalence is not None:
        require_probabilities(target)
    longest = model_set.max_seconds(max_seconds or min(model_set.max_seconds(None), LONGEST_READ_WHOLE))
    judge: Judge
    if isinstance(target, Events):
        judge = EventJudge(model_set, track, device)
    else:
        judge = SampleJudge(model_set, track, device, wanted_rate, prevalence)
    app = make_app(judge, prevalence, longest)
    return Server(Listener(host, port, certificate, key), contextlib.nullcontext(app))
