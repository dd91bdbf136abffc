from pathlib import Path

from covidnet.console import say, warn
from covidnet.errors import CovidnetError, import_extra
from covidnet.files import write_whole
from covidnet.inference.run_tree import RunTree
from covidnet.runs import Run
from covidnet.runs.outputs import require_replaceable

_MOST_BYTES = 2**31  # of one protocol buffer


def export(
    run: str | Path | Run,
    out: str | Path,
    *,
    track: str | None = None,
    fold: int | None = None,
    final: bool = False,
    trust: bool = False,
) -> Path:
    """Writes one ONNX file from a waveform to `predict`'s score, and a model card. It needs the `export` extra.

    Args:
        run: The run, or its folder.
        out: The file, ending in `.onnx`. The card gets its name with `.md`.
        track: The track, if the run has several. With `fusion`, the file has an input for each sound.
        fold: Take this fold's model alone, instead of the mean of all.
        final: Take the model that was fitted on all subjects.
        trust: Allow a run that names a class from outside covidnet, whose code is then run.

    Returns:
        The path of the file.

    Examples:
        >>> import numpy as np, onnxruntime
        >>> session = onnxruntime.InferenceSession(covidnet.export("svm_run", "detector.onnx"))
        >>> rate = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
        >>> session.run(["score"], {"waveform": np.zeros(rate, np.float32)})
        [array([nan], dtype=float32)]
    """
    onnx, *_ = (import_extra(name, "export") for name in ("onnx", "onnxscript", "onnxruntime", "ndonnx"))
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx":
        raise CovidnetError(f"--out: expected a file that ends in .onnx, found {path}.")
    card = path.with_suffix(".md")
    require_replaceable(path, lambda file: b"covidnet" in file.read(16), "an ONNX file")
    require_replaceable(card, lambda file: b"Made by covidnet" in file.read(1024), "a model card")
    tree = RunTree(Run.of(run), fold, trust, final)
    from covidnet.onnx_graph import comparing, describing
    from covidnet.onnx_graph.run_graph import RunGraph

    graph = RunGraph(tree, track)
    thresholds = describing.thresholds_of(graph)
    say(f"Exporting {tree.run.path}")
    model = graph.build()
    onnx.helper.set_model_props(model, describing.metadata_of(graph, thresholds))
    if model.ByteSize() >= _MOST_BYTES:
        raise CovidnetError("The file would pass ONNX's limit of 2 GB. Export one model, with --fold or --final.")
    content = model.SerializeToString()
    difference = comparing.largest_difference(content, graph)
    text = describing.model_card(graph, path.name, thresholds, difference)
    write_whole(path, content)
    write_whole(card, text)
    say(f"It takes sound at {graph.rate} Hz, and agrees with `predict` to within {difference:.0e}. Model card: {card}")
    if graph.checker.lack:
        warn(f"its output `usable` only says that there is sound. {graph.checker.lack}")
    if graph.support_vectors:
        warn(f"it holds {graph.support_vectors} feature vectors of training recordings, as an SVM's support vectors.")
    return path
