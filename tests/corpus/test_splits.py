from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from covidnet import CovidnetError
from covidnet.config import DataConfig
from covidnet.corpus.corpus import Corpus, GivenFold, Labelling, Recording, Sample
from covidnet.corpus.splits import make_folds


def made_corpus(sittings, positive_every=3):
    corpus = Corpus("made up", Path(), Labelling("label"))
    for person, count in enumerate(sittings):
        for sitting in range(count):
            id, metadata = (
                f"{person}-{sitting}",
                {"site": "ab"[(person + sitting) % 2], "day": f"2020-05-{1 + person % 28:02}"},
            )
            corpus.samples[id] = Sample(id, str(person), metadata, label=int(person % positive_every == 0))
            corpus.recordings.append(Recording(id, "cough", Path(id)))
    return corpus


PROTOCOLS = [
    {},
    {"repeats": 3},
    {"protocol": "holdout"},
    {"split_column": "site"},
    {"split_column": "day", "split_at": "2020-05-15"},
]


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
@given(sittings=st.lists(st.integers(1, 4), min_size=30, max_size=50), seed=st.integers(0, 99))
def test_no_subject_is_on_two_sides_and_row_order_does_not_matter(protocol, sittings, seed):
    corpus, config = made_corpus(sittings), DataConfig(split_seed=seed, **protocol)
    folds = make_folds(corpus, config)
    for fold in folds:
        sides = [{corpus.samples[id].subject for id in ids} for ids in (fold.fit, fold.inner, fold.scored)]
        assert sum(map(len, sides)) == len(set.union(*sides)) and sides[2]
    corpus.recordings.reverse()
    assert make_folds(corpus, config) == folds


def test_k_fold_is_stratified_and_scores_each_sample_once_a_repeat():
    corpus = made_corpus([1] * 60)
    folds = make_folds(corpus, DataConfig(repeats=2))
    assert [sum(corpus.samples[id].label for id in fold.scored) for fold in folds] == [4] * 10
    assert set(Counter((fold.repeat, id) for fold in folds for id in fold.scored).values()) == {1}
    assert folds[0].scored != folds[5].scored != make_folds(corpus, DataConfig(split_seed=1))[0].scored


def test_holdout_is_ten_balanced_splits_of_80_to_20():
    corpus = made_corpus([1] * 75)
    folds = make_folds(corpus, DataConfig(protocol="holdout"))
    counts = {
        tuple(
            Counter(corpus.samples[id].label for id in ids)[label]
            for ids in (f.fit + f.inner, f.scored)
            for label in (0, 1)
        )
        for f in folds
    }
    assert len(folds) == 10 and counts == {(20, 20, 5, 5)}


def test_a_split_at_a_date_scores_the_later_samples():
    corpus = made_corpus([1] * 28)
    (fold,) = make_folds(corpus, DataConfig(split_column="day", split_at="2020-05-15"))
    assert sorted(int(corpus.samples[id].subject) for id in fold.scored) == list(range(14, 28))


def test_given_folds_that_split_a_subject_are_refused():
    corpus = made_corpus([2] * 12)
    first, second = (frozenset(id for id in corpus.samples if id.endswith(end)) for end in "01")
    corpus.given_folds = [GivenFold("0", first, second), GivenFold("1", second, first)]
    with pytest.raises(CovidnetError, match="12 subjects on both sides"):
        make_folds(corpus, DataConfig())


@pytest.mark.parametrize(
    ("every", "message"), [(1, "no negative subject"), (10, "3 positive subjects, fewer than the 5 folds")]
)
def test_too_few_of_a_class_is_refused(every, message):
    with pytest.raises(CovidnetError, match=message):
        make_folds(made_corpus([2] * 30, every), DataConfig())
