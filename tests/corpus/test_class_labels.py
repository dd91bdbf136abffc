"""Which values become classes, and how they are dealt into folds and batches."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import load, write_classes, write_lines, write_sound
from hypothesis import given
from hypothesis import strategies as st

import covidnet
from covidnet.config import DataConfig
from covidnet.corpus.splits import make_folds, stratified_group_split


def table(*labels):
    rows = [f"{write_sound(f'{index}.wav')},{label}" for index, label in enumerate(labels)]
    return write_lines("list.csv", "path,label", *rows)


def names_of(corpus):
    return [corpus.label_cell(sample.id) for sample in corpus.recorded_samples]


def test_listed_classes_keep_their_order_in_any_spelling_and_the_others_are_listed():
    corpus = load(
        table("Covid-19", "covid 19", "Covid-19", "asthma", "Healthy", "flu", ""), classes="healthy,COVID_19,asthma"
    )
    assert corpus.target.names == ("Healthy", "Covid-19", "asthma")
    assert names_of(corpus) == ["Covid-19"] * 3 + ["asthma", "Healthy"]
    assert [entry.reason for entry in corpus.skipped] == ["no label: label is 'flu'", "no label: label is ''"]


def test_all_takes_words_for_classes_and_no_blanks():
    corpus = load(table("mild", "none", "severe", "N/A", "?", ""), classes="all")
    assert names_of(corpus) == ["mild", "none", "severe"] and len(corpus.skipped) == 3
    assert "'none' is taken for a class" in corpus.notices[-1]


def test_codes_are_classes_in_the_order_of_their_numbers():
    corpus = load(table("10", "2", "2.0", "-1"), classes="all")
    assert corpus.target.names == ("-1", "2", "10") and "order is not used" in corpus.notices[-1]


@pytest.mark.parametrize(
    ("labels", "keys", "message"),
    [
        (["covid", "asthma", "healthy"], {}, r"unknown label 'asthma'.*data\.classes=all"),
        (["36.5", "37.2", "39"], {}, "data.target=continuous"),
        (["36.5", "37.2", "39"], {"classes": "all"}, "3 different numbers, from 36.5 to 39"),
        ([f"bird{k}" for k in range(21)], {"classes": "all"}, "21 different values.*list them"),
        (["mild", "severe"], {"classes": "mild,sever"}, "no sample has label 'sever'. Did you mean 'severe'"),
        (["mild", "severe"], {"classes": "mild,Mild"}, "lists mild twice"),
        (["mild", "severe"], {"classes": "mild"}, "two classes or more"),
        (["mild", "severe"], {"classes": "all", "positive": "mild"}, "cannot be used with data.positive"),
    ],
)
def test_what_is_not_supported_is_said(labels, keys, message):
    with pytest.raises(covidnet.CovidnetError, match=message):
        load(table(*labels), **keys)


@given(st.lists(st.integers(1, 25), min_size=3, max_size=7), st.integers(2, 6))
def test_every_class_is_spread_as_evenly_as_it_can_be(counts, parts):
    labels = np.repeat(range(len(counts)), counts)
    assigned = np.array(stratified_group_split([f"s{k}" for k in range(len(labels))], labels.tolist(), parts, 0))
    for label in range(len(counts)):
        assert np.ptp(np.bincount(assigned[labels == label], minlength=parts)) <= 1


def test_a_rare_class_is_spread_even_if_its_people_mostly_have_another():
    """As with a few stridors among each child's normal events."""
    subjects = [f"s{k}" for k in range(40) for _ in range(6)]
    labels = [0 if k < 5 and event == 0 else 1 + event % 2 for k in range(40) for event in range(6)]
    assigned = np.array(stratified_group_split(subjects, labels, 5, 0))
    assert sorted(assigned[np.array(labels) == 0]) == [0, 1, 2, 3, 4]


def test_a_class_of_two_people_is_fitted_in_every_fold_and_named():
    path = write_classes(Path("corpus"), {"a": 10, "b": 10, "rare": 2, "lone": 1})
    corpus = load(path, classes="a,b,lone,rare")
    folds = make_folds(corpus, DataConfig())
    assert all("rare" in map(corpus.label_cell, fold.fit) for fold in folds)
    (alone,) = (fold.number for fold in folds if "lone" not in map(corpus.label_cell, fold.fit))
    summary = covidnet.inspect_corpus(path, ["data.classes=a,b,lone,rare"])
    notices = " ".join(summary["notices"])
    assert not summary["refusals"] and summary["class_names"] == ["a", "b", "lone", "rare"]
    assert f"no training subject of lone (fold {alone})" in notices and "no scored subject of" in notices


def test_shuffling_keeps_every_class_where_a_person_has_several():
    kinds = ["wheeze", "normal", "crackle", "normal"]
    rows = [f"{write_sound(f'{p}_{k}.wav')},p{p},{kinds[k] if p % 2 else 'normal'}" for p in range(8) for k in range(4)]
    path = write_lines("list.csv", "path,subject,label", *rows)
    plain, shuffled = (names_of(load(path, classes="all", shuffle_labels=shuffle)) for shuffle in (False, True))
    assert Counter(shuffled) == Counter(plain) and shuffled != plain


@pytest.mark.parametrize("pattern", ["{name}/{k}.wav", "download/{side}/{name}/{k}.wav", "{side}/audio/{name}/{k}.wav"])
@pytest.mark.parametrize("classes", ["all", "crackle,Normal,wheeze"])
def test_a_folder_for_each_output(pattern, classes):
    for k, name in enumerate(["crackle", "normal", "wheeze"] * 2):
        write_sound(Path("corpus", pattern.format(name=name, k=k, side=("train", "test")[k // 3])))
    corpus = load("corpus", classes=classes)
    assert [corpus.label_cell(str(k)) for k in range(6)] == ["crackle", "normal", "wheeze"] * 2
    assert corpus.has_fixed_split == ("side" in pattern)


def test_a_scale_of_signs():
    assert names_of(load(table("-", "+", "++", "--"), classes="all")) == ["-", "+", "++", "--"]


@pytest.mark.parametrize("counts", [{"a": 7, "b": 7, "c": 7}, {"a": 9, "b": 7}])
def test_the_order_of_the_classes_changes_no_fold(counts):
    path = write_classes(Path("corpus"), counts)
    first, second = (make_folds(load(path, classes=list(order)), DataConfig()) for order in (counts, reversed(counts)))
    assert first == second


def test_what_a_split_cannot_do_for_a_class_or_a_site_is_named():
    path = write_classes(Path("corpus"), {"a": 10, "b": 10, "rare": 2}, ("cough", "speech"))
    write_lines(path, *(row for row in path.read_text().splitlines() if "speech,rare" not in row))
    keys = ["data.classes=a,b,rare", "data.split_column=site"]
    notices = " ".join(covidnet.inspect_corpus(path, keys)["notices"])
    assert "never scored: ward" in notices and "no training subject of rare (on speech)" in notices
    assert (
        "rare has only 2 subjects" in covidnet.inspect_corpus(path, [keys[0], "data.protocol=holdout"])["refusals"][0]
    )
