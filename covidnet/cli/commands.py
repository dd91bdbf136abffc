"""One function per command, each a thin call of a public function."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import covidnet
from covidnet.cli import cluster_commands, printing, serving_commands
from covidnet.cli.help import CommandsByPurpose, CommandWithExample
from covidnet.cli.options import (
    AddFinal,
    ConfigName,
    Counts,
    Data,
    Device,
    Final,
    Folds,
    Json,
    LabelFolder,
    Labels,
    MaxSeconds,
    OneFold,
    Overrides,
    Overwrite,
    Prevalence,
    Shared,
    TrainedRun,
    Trust,
    parse_prevalence,
    parse_share,
)
from covidnet.errors import CovidnetError
from covidnet.resources import is_first_rank
from covidnet.text import parse_number

app = typer.Typer(
    cls=CommandsByPurpose,
    epilog="For a command's options: covidnet COMMAND --help",
    help="Train and judge detectors of COVID-19 and more from body sounds. A research tool, not a diagnosis.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_command = app.command(cls=CommandWithExample)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        print(f"covidnet {metadata.version('covidnet')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[bool, Option("--version", help="Show the version.", callback=_print_version)] = False,
) -> None:
    pass


@_command
def configs(name: Annotated[str | None, Argument(help="The config to print.")] = None) -> None:
    """List the shipped configs, or print one to start from."""
    from covidnet.config.loading import find_shipped_config

    if name:
        print(find_shipped_config(name).read_text(encoding="utf-8"), end="")
    else:
        printing.show_configs()


@_command
def train(
    config: ConfigName,
    overrides: Overrides = None,
    data: Data = None,
    out: Annotated[Path | None, Option(help="The run folder; by default checkpoints/<config>-<corpus>.")] = None,
    fold: Annotated[int | None, Option(help="Train only this fold, counted from 0.")] = None,
    track: Annotated[str | None, Option(help="Train only this track.")] = None,
    overwrite: Overwrite = False,
    final: AddFinal = False,
) -> None:
    """Train and score every fold; the same command resumes."""
    run = covidnet.train(
        config, data, out, overrides=overrides or (), fold=fold, track=track, overwrite=overwrite, final=final
    )
    if is_first_rank():
        printing.show_run(run)


@_command
def predict(
    run: TrainedRun,
    audio: Annotated[list[str], Argument(help="Files, folders, a corpus, or one person's cough=a.wav speech=b.m4a.")],
    out: Annotated[Path | None, Option(help="A file for the scores; with several DiCOVA tracks, a folder.")] = None,
    track: Annotated[str | None, Option(help="Score only this track; loose files are taken to be of it.")] = None,
    fold: OneFold = None,
    final: Final = False,
    format: Annotated[str, Option(help="csv, or dicova for a file of '<id> <score>' lines per track.")] = "csv",
    trust: Trust = False,
    max_seconds: MaxSeconds = None,
    device: Device = "auto",
    specificity: Annotated[float | None, Option(help="Add a 0 or 1 decision with this specificity, e.g. 0.9.")] = None,
    sensitivity: Annotated[float | None, Option(help="Add a 0 or 1 decision with this sensitivity.")] = None,
    prevalence: Prevalence = None,
    check: Annotated[
        bool, Option("--check/--no-check", help="Decide only on recordings that are like the run's.")
    ] = True,
    counts: Counts = None,
    labels: LabelFolder = None,
) -> None:
    """Score new audio with a run, or find its events."""
    if format not in ("csv", "dicova"):
        raise CovidnetError(f"--format: expected csv or dicova, found '{format}'.")
    if format == "dicova" and (specificity, sensitivity, prevalence) != (None, None, None):
        raise CovidnetError("--format dicova has no place for a decision or a probability. Use --format csv.")
    if format == "dicova" and (target := covidnet.Run(run).target).kind != "binary":
        raise CovidnetError(
            f"--format dicova has one score of yes or no a line, and in {run} {target.in_words}. Use --format csv."
        )
    if out and not (format == "dicova" and out.is_dir()):
        from covidnet.cli.prediction_files import require_room

        require_room(out, audio)
    if counts:
        from covidnet.cli.prediction_files import picture_of_counts, require_room

        require_room(picture_of_counts(out))
    predictions = covidnet.predict(
        run,
        audio,
        track=track,
        fold=fold,
        final=final,
        trust=trust,
        max_seconds=max_seconds,
        device=device,
        specificity=specificity,
        sensitivity=sensitivity,
        prevalence=parse_prevalence(prevalence),
        check=check,
        counts=counts,
        labels=labels,
    )
    printing.show_predictions(predictions, out, format == "dicova", covidnet.Run(run), audio)


@_command
def evaluate(
    run: TrainedRun,
    corpus: Annotated[Path, Argument(help="A labelled corpus folder or manifest.")],
    out: Annotated[Path, Option(help="A folder for the scores, the metrics and the report.")],
    overrides: Overrides = None,
    track: Annotated[
        list[str] | None,
        Option(help="cough=heavy tests the run's cough on the corpus's heavy; cough tests that alone. Repeatable."),
    ] = None,
    fold: OneFold = None,
    final: Final = False,
    trust: Trust = False,
    overwrite: Overwrite = False,
    device: Device = "auto",
) -> None:
    """Test a run on another labelled corpus."""
    tested = covidnet.evaluate(
        run,
        corpus,
        out,
        overrides=overrides or (),
        track=track,
        fold=fold,
        final=final,
        trust=trust,
        overwrite=overwrite,
        device=device,
    )
    printing.show_run(tested)


@_command
def explain(
    run: TrainedRun,
    audio: Annotated[list[str], Argument(help="An audio file, or one person's cough=a.wav speech=b.m4a.")],
    out: Annotated[Path, Option(help="The page to write.")] = Path("explanation.html"),
    track: Annotated[str | None, Option(help="The track to explain; a loose file is taken to be of it.")] = None,
    fold: OneFold = None,
    final: Final = False,
    trust: Trust = False,
    max_seconds: MaxSeconds = None,
    device: Device = "auto",
    of_class: Annotated[str | None, Option("--class", help="The class to explain; by default the predicted.")] = None,
) -> None:
    """Show which times and frequencies a recording's score rests on."""
    explanation = covidnet.explain(
        run,
        audio,
        out,
        track=track,
        fold=fold,
        final=final,
        trust=trust,
        max_seconds=max_seconds,
        device=device,
        of_class=of_class,
    )
    printing.show_explanation(explanation, out)


@_command
def export(
    run: TrainedRun,
    out: Annotated[Path, Option(help="The ONNX file to write. A model card goes beside it.")],
    track: Annotated[str | None, Option(help="The track, if there are several; fusion takes all sounds.")] = None,
    fold: OneFold = None,
    final: Final = False,
    trust: Trust = False,
    include_training_vectors: Annotated[
        bool, Option("--include-training-vectors", help="Allow an SVM, whose file can reveal who took part.")
    ] = False,
    prevalence: Prevalence = None,
) -> None:
    """Write one ONNX file that goes from a waveform to its score."""
    print(
        covidnet.export(
            run,
            out,
            track=track,
            fold=fold,
            final=final,
            trust=trust,
            include_training_vectors=include_training_vectors,
            prevalence=parse_prevalence(prevalence),
        )
    )


@_command
def fuse(
    inputs: Annotated[list[str], Argument(help="Runs, score files (or cough=FILE), or folders of a file per fold.")],
    out: Annotated[Path, Option(help="The new run folder.")],
    method: Annotated[str, Option(help="mean, weighted, logit, rank, unanimous, stacking, best or adaptive.")] = "mean",
    weights: Annotated[str | None, Option(help="A number for each input, such as 2,1,1.")] = None,
    labels: Labels = None,
    folds: Folds = None,
    shared: Shared = False,
    overwrite: Overwrite = False,
) -> None:
    """Combine the scores of several runs or score files into a new run."""
    numbers = [parse_number(weight) for weight in weights.split(",")] if weights else None
    run = covidnet.fuse(
        inputs,
        out,
        method=method,
        weights=numbers,
        labels=labels,
        folds=folds,
        shared=shared,
        overwrite=overwrite,
    )
    printing.show_run(run)


@_command
def score(
    scores: Annotated[Path, Argument(help="A score file, ours or DiCOVA's; or a table of found events.")],
    labels: Labels = None,
    folds: Folds = None,
    shared: Shared = False,
    collar: Annotated[float | None, Option(help="For timed events, the seconds by which a start may be off.")] = None,
    as_json: Json = False,
) -> None:
    """Compute the metrics of a score file, or of found events."""
    metrics = covidnet.score(scores, labels, folds=folds, shared=shared, collar=collar)
    if as_json:
        print(json.dumps(metrics, indent=2))
    else:
        printing.show_scores(metrics)


@_command
def inspect(
    corpus: Annotated[Path, Argument(help="A corpus folder or a manifest.")],
    overrides: Overrides = None,
    as_json: Json = False,
    write_manifest: Annotated[Path | None, Option(help="A CSV file for the corpus as it was understood.")] = None,
) -> None:
    """Say what a corpus holds, and what would be left out and why."""
    summary = covidnet.inspect_corpus(corpus, overrides or (), write_manifest=write_manifest)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        printing.show_corpus(summary)


@_command
def coughs(
    audio: Annotated[list[Path], Argument(help="Files or folders, of any length.")],
    labels: LabelFolder = None,
    counts: Counts = None,
    out: Annotated[Path | None, Option(help="A file for the table.")] = None,
) -> None:
    """Print where each cough starts and ends."""
    from covidnet.cli.cough_listing import list_coughs

    list_coughs(audio, labels, counts, out)


@_command
def extract(
    config: ConfigName,
    out: Annotated[Path, Option(help="A folder for the features, or FILE.csv for one table.")],
    overrides: Overrides = None,
    data: Data = None,
    overwrite: Overwrite = False,
    device: Annotated[str | None, Option(help="auto, cpu, cuda, cuda:1 and so on, or mps.")] = None,
) -> None:
    """Write a corpus's features as NumPy files, or as one table."""
    print(covidnet.extract(config, data, out, overrides=overrides or (), overwrite=overwrite, device=device))


@_command
def report(
    runs: Annotated[list[Path], Argument(help="One run, or several to compare.")],
    out: Annotated[Path | None, Option(help="The page; by default RUN/report.html or comparison.html.")] = None,
    match: Annotated[list[str] | None, Option(help="Audit again, matching on this column; repeatable.")] = None,
    ignore: Annotated[list[str] | None, Option(help="Audit again, without this column; repeatable.")] = None,
    cut: Annotated[list[str] | None, Option(help="Make subgroups of a number, as in age=18,65; repeatable.")] = None,
    prevalence: Annotated[
        list[str] | None, Option(help="Give the PPV and NPV at this, such as 2%; repeatable.")
    ] = None,
    errors: Annotated[int, Option(help="Write RUN/errors.html, with this many worst misses of each class.")] = 0,
    paper: Annotated[Path | None, Option(help="A folder for LaTeX tables, PDF plots and a methods section.")] = None,
    data: Annotated[Path | None, Option(help="The run's corpus, if it has moved.")] = None,
) -> None:
    """Compare runs, look into one, or write tables for a paper."""
    cuts: dict[str, list[float]] = {}
    for name, _, edges in (text.partition("=") for text in cut or ()):
        cuts.setdefault(name, []).extend(map(parse_number, edges.split(",")))
    shares = [parse_share(part) for text in prevalence or () for part in text.split(",")]
    page = covidnet.write_report(
        runs,
        out,
        match=match or (),
        ignore=ignore or (),
        cut=cuts,
        prevalence=shares,
        errors=errors,
        paper=paper,
        data=data,
    )
    printing.show_report(runs, page, with_subgroups=bool(cuts), with_predictive_values=bool(shares))
    if errors:
        for run in runs:
            errors_page = covidnet.Run(run).errors_page
            print(f"Errors: {errors_page} (it holds recordings: share it only as you may share those)")
    if paper:
        print(f"For a paper: {paper} (fill in the gaps that methods.md marks)")


@_command
def rank(
    overrides: Overrides = None,
    config: Annotated[str, Option(help="A config with a descriptor, a table or `pool`.")] = "descriptors_svm.yaml",
    data: Annotated[list[Path] | None, Option(help="A corpus; give a second to see how the rankings agree.")] = None,
    out: Annotated[Path | None, Option(help="A folder for the table and the plots.")] = None,
    classifier: Annotated[list[str] | None, Option(help="svm, lr, knn, rf or adaboost; by default all five.")] = None,
    coefficients: Annotated[bool, Option("--coefficients", help="Also rank each single coefficient.")] = False,
    search: Annotated[bool, Option("--search", help="Search each classifier's grid; some 30 times slower.")] = False,
) -> None:
    """Rank named features by how well each does alone."""
    ranking = covidnet.rank(
        data or (),
        out,
        config=config,
        classifiers=classifier or (),
        coefficients=coefficients,
        search=search,
        overrides=overrides or (),
    )
    printing.show_ranking(ranking)


for _function in (cluster_commands.submit, cluster_commands.status, cluster_commands.cache):
    _command(_function)
_command(serving_commands.collect)
_command(serving_commands.serve)
