from pathlib import Path

from covidnet.console import say, warn
from covidnet.errors import CovidnetError, import_extra
from covidnet.inference.model_set import ModelSet
from covidnet.results import reporting
from covidnet.results.withdrawn import require_nobody_withdrawn
from covidnet.runs import Run
from covidnet.runs.lone_files import require_replaceable, write_lone_file
from covidnet.targets import Events
from covidnet.targets.probabilities import Prevalence

_MOST_BYTES = 2**31  # of one protocol buffer
_TOO_LARGE = "The file would pass ONNX's limit of 2 GB. Export one model, with --fold or --final."


def export(
    run: str | Path | Run,
    out: str | Path,
    *,
    track: str | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
    include_training_vectors: bool = False,
    prevalence: Prevalence | None = None,
) -> Path:
    """Writes one ONNX file from a waveform to `predict`'s score, and a model card. It needs the `export` extra.

    Args:
        run: The run, or its folder.
        out: The file, ending in `.onnx`. The card gets its name with `.md`.
        track: The track, if the run has several. With `fusion`, the file has an input for each sound.
        fold: Take this fold's model alone, instead of the mean of all.
        final: Take the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.
        include_training_vectors: Allow an SVM that keeps training recordings' features. With the file, anyone who has a
            recording can tell whether it was trained on, and under which label.
        prevalence: Add the output `probability`, among people of whom this share is positive; as for `predict`.

    Returns:
        The path of the file.

    Examples:
        >>> import numpy as np, onnxruntime
        >>> file = covidnet.export("svm_run", "detector.onnx", include_training_vectors=True)
        >>> session = onnxruntime.InferenceSession(file)
        >>> rate = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
        >>> session.run(["score"], {"waveform": np.zeros(rate, np.float32)})
        [array([nan], dtype=float32)]
    """
    onnx, *_ = (import_extra(name, "export") for name in ("onnx", "onnxscript", "onnxruntime", "ndonnx"))
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx":
        raise CovidnetError(f"--out: expected a file that ends in .onnx, found {path}.")
    card = path.with_suffix(".md")
    require_replaceable(path)
    require_replaceable(card)
    model_set = ModelSet(Run.of(run), fold, trust, final)
    require_nobody_withdrawn(model_set.run)
    from google.protobuf.message import EncodeError

    from covidnet.onnx_graph import documentation, verification
    from covidnet.onnx_graph.events import EventGraph
    from covidnet.onnx_graph.run_graph import RunGraph

    graph = (EventGraph if isinstance(model_set.target, Events) else RunGraph)(model_set, track, prevalence)
    if graph.support_vectors and not include_training_vectors:
        raise CovidnetError(
            f"The file would hold {graph.support_vectors} feature vectors of training recordings, as an SVM's support "
            "vectors. Anyone with the file and a person's recording could tell that they took part, and their label. "
            "Train with model.name=taylor_svm or lr, which keep none. If the file will stay as private as the "
            "recordings, give --include-training-vectors."
        )
    if graph.least_bytes >= _MOST_BYTES:
        raise CovidnetError(_TOO_LARGE)
    if "audit" not in model_set.run.metrics:  # it was killed before its end, and the model card needs the verdict
        reporting.complete(model_set.run)
    thresholds = documentation.thresholds_of(graph)
    say(f"Exporting {model_set.run.path}")
    try:
        model = graph.build()
        onnx.helper.set_model_props(model, documentation.metadata_of(graph, thresholds))
        content = model.SerializeToString()
    except EncodeError as error:  # the weights fit, and the rest of the graph does not
        raise CovidnetError(_TOO_LARGE) from error
    differences = verification.largest_differences(content, graph)
    text = documentation.model_card(graph, path.name, thresholds, differences)
    write_lone_file(path, content, as_private_as=())  # both are made to be passed on
    write_lone_file(card, text, as_private_as=())
    say(f"On made-up sounds at several rates, it agrees with `predict` to {max(differences):.0e}. Model card: {card}")
    if graph.checker.missing_summary:
        warn(f"its output `usable` only says that there is sound. {graph.checker.missing_summary}")
    return path
