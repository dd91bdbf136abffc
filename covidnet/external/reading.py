"""Reads a test corpus, with the keys that the user gives and those of the run that still apply."""

from dataclasses import replace
from pathlib import Path

from covidnet.config import DataConfig, Overrides
from covidnet.config.loading import apply_overrides, validate
from covidnet.config.schema import AuditConfig, Count, Positive, Section
from covidnet.corpus.corpus import Corpus
from covidnet.corpus.labels import find_column
from covidnet.corpus.loading import load_corpus
from covidnet.corpus.reused_keys import LABEL_KEYS, read_like_the_run
from covidnet.corpus.screening import require_mostly_usable
from covidnet.errors import CovidnetError, command, examples
from covidnet.inference.model_set import ModelSet
from covidnet.notice import Notice
from covidnet.resources import cache_folder
from covidnet.targets import Events, Target
from covidnet.targets.timeline import Timeline

_SPLIT_KEYS = {"protocol", "folds", "repeats", "split_column", "split_at", "split_lists", "train_share"}


class _Audio(Section):
    max_seconds: Positive | None = None


class _Resources(Section):
    cache: str | None = None
    cache_limit_gb: Positive | None = None
    batch_memory_mb: Count = 512


class Settings(Section):
    data: DataConfig = DataConfig()
    audio: _Audio = _Audio()
    audit: AuditConfig = AuditConfig()
    resources: _Resources = _Resources()


def read_settings(overrides: Overrides) -> Settings:
    given = apply_overrides({}, overrides)
    if fixed_sections := sorted(set(given) - set(Settings.model_fields)):
        raise CovidnetError(
            f"evaluate takes keys of data, audit and resources, and audio.max_seconds, not '{fixed_sections[0]}'. "
            "The run's models are used as they were trained."
        )
    settings = validate(Settings, given, "evaluate")
    if unused_keys := sorted(settings.data.model_fields_set & {*_SPLIT_KEYS, "path"}):
        raise CovidnetError(
            f"data.{unused_keys[0]} has no effect: evaluate scores all of the corpus that it is given. "
            "To score a part of it, use data.filter."
        )
    return settings


def read_corpus(model_set: ModelSet, path: Path, settings: Settings) -> Corpus:
    """Reads the corpus and fills in `settings.data`. Its notices say where its label may not be the run's."""
    trained = model_set.configs[0].data
    asked = settings.data
    cache = cache_folder(settings.resources.cache)
    limit = model_set.max_seconds(settings.audio.max_seconds)
    if asked.target not in (None, model_set.target.kind):
        raise CovidnetError(f"data.target: the run's is {model_set.target.kind}, and a test cannot change that.")
    target = model_set.target.as_named_in(asked)
    corpus, data = read_like_the_run(path, trained, asked, lambda keys: load_corpus(keys, limit, cache, target))
    if target != model_set.target and corpus.labelling:
        corpus.labelling = replace(corpus.labelling, challenge="")  # whose score goes by the classes' names
        pairs = [
            f"{in_corpus} as {in_run}" for in_corpus, in_run in zip(target.names, model_set.target.names, strict=True)
        ]
        corpus.target = model_set.target
        corpus.notices = [*corpus.notices, Notice("remark", f"The run's classes: {', '.join(pairs)}.")]
    settings.data = data
    if corpus.labelling is None:
        raise CovidnetError(
            f"{path} has no labels to evaluate against. Name their column with data.label, or score it with "
            f"`{command('covidnet', 'predict', model_set.run.path, path)}`."
        )
    if isinstance(target, Events):
        _rename_events(corpus, target, model_set.target)
    elif target.class_names and not any(label is not None for label in corpus.class_of.values()):
        raise CovidnetError(
            f"{path} has none of the run's classes ({target}): '{corpus.labelling.column}' holds "
            f"{examples(sorted(corpus.class_of), 8)}. Give its names for them, in that order, with data.classes."
        )
    elif not target.has_classes and target.names and not any(corpus.samples_by_class(corpus.recorded_samples).values()):
        raise CovidnetError(
            f"Nobody in {path} has any of the run's labels ({target}). Give its names for them, in that order, with "
            "data.classes."
        )
    require_mostly_usable(corpus, data.modalities, data.max_unusable)
    for key in ("match", "ignore"):
        for name in getattr(settings.audit, key):
            find_column([*corpus.columns, *corpus.recordings[0].facts], name, f"audit.{key}")
    unused = [key for key in sorted(LABEL_KEYS) if getattr(trained, key) and not getattr(data, key)]
    if unused and not LABEL_KEYS & asked.model_fields_set:
        corpus.notices.append(
            Notice(
                "unsure label",
                f"The run's {examples(f'data.{key}' for key in unused)} did not fit this corpus, so its label is taken "
                f"from '{corpus.labelling.column}'. If that is another condition than the run's, give data.label.",
            )
        )
    if data.subject_pattern and "subject_pattern" not in asked.model_fields_set:
        corpus.notices.append(
            Notice(
                "remark",
                f"The run's data.subject_pattern ({data.subject_pattern}) is used to tell the people here too. "
                "If it does not suit these ids, give data.subject_pattern=null.",
            )
        )
    if trained.filter and not data.filter:
        corpus.notices.append(
            Notice("remark", f"The run's data.filter (on {examples(trained.filter)}) is not applied to this corpus.")
        )
    return corpus


def _rename_events(corpus: Corpus, in_corpus: Target, in_run: Target) -> None:
    names = dict(zip(in_corpus.names, in_run.names, strict=True))
    for sample in corpus.recorded_samples:
        assert isinstance(sample.label, Timeline)
        sample.label = Timeline(
            event._replace(label=names.get(event.label, event.label)) for event in sample.label.events
        )
