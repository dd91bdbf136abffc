"""People who share a recording are one person, under every protocol."""

import shutil

import pytest
from helpers import write_lines, write_sound

import covidnet

PAIRS = [(f"p{first}", f"p{first + step}") for first, step in ((0, 2), (1, 2), (4, 2), (5, 2), (8, 1))]


@pytest.fixture
def manifest():
    """Each pair has one cough between them, and speech of their own. The last pair's labels differ."""
    rows = []
    for index in range(24):
        for sound in ("cough", "speech"):
            write_sound(f"{sound}/p{index}.wav", index % 2)
            rows.append(f"{sound}/p{index}.wav,p{index},{sound},{index % 2},{index % 3},{index % 3}")
    for first, second in PAIRS:
        shutil.copy(f"cough/{first}.wav", f"cough/{second}.wav")
    return write_lines("m.csv", "path,subject,modality,label,fold,site", *rows)


@pytest.mark.parametrize("key", ["data.protocol=kfold", "data.protocol=holdout", "data.split_column=site"])
def test_links_hold_though_the_table_has_folds(manifest, key):
    run = covidnet.train("mfcc_pca_svm", manifest, "run", overrides=[key], fold=0, track="speech")
    for fold in run.folds():
        for pair in PAIRS:
            assert sum(bool(set(pair) & set(side)) for side in (fold.fit, fold.inner, fold.scored)) <= 1


def test_given_folds_that_break_a_link_are_named(manifest):
    with pytest.raises(covidnet.CovidnetError, match=r"fold 0 .*p0 and p2 .*cough/p0.wav and cough/p2.wav.*kfold"):
        covidnet.train("mfcc_pca_svm", manifest)
