"""`recommended.yaml` has named other recipes. Their runs go on with those, under their own names."""

from pathlib import Path

from covidnet.config import ConfigSource, Overrides, shipped_configs
from covidnet.config.loading import apply_overrides, find_config
from covidnet.console import say
from covidnet.corpus.loading import corpus_name
from covidnet.runs import Run

_EARLIER_BY_MEMBERS = {
    ("whisper_svm", "wav2vec_svm", "mel_bilstm"): "encoders_bilstm.yaml",
    ("mel_temporal_cnn", "small_bilstm", "whisper_svm"): "cnn_bilstm_whisper.yaml",
}


def with_earlier_recipe(
    config: ConfigSource, data: str | Path | None, out: str | Path | None, overrides: Overrides, parent: Path
) -> tuple[ConfigSource, str | Path | None]:
    """The config and the folder to go on with."""
    shipped = shipped_configs()
    if not isinstance(config, str | Path) or not find_config(config).samefile(shipped["recommended.yaml"]):
        return config, out
    given = apply_overrides({}, overrides)
    corpus = str(data) if data else (given.get("data") or {}).get("path")
    run = Run(out or parent / f"{given.get('name', 'recommended')}-{corpus_name(corpus)}")
    if not run.is_readable or not (earlier := _EARLIER_BY_MEMBERS.get(tuple(run.record().get("members") or ()))):
        return config, out
    say(
        f"{run.path} was made by the earlier recommended.yaml, which is now {earlier}, and goes on with that. "
        "For today's recipe, choose another --out."
    )
    return shipped[earlier], run.path
