"""Evens out the classes. These functions only ever see the rows that an estimator is fitted on."""

import numpy as np

from covidnet.errors import import_extra
from covidnet.estimators.observations import Observations
from covidnet.features.balancing import Balance

NEEDS_IMBLEARN = ("undersample", "smote", "adasyn", "smote_enn", "smote_tomek")


def without_uninformative_negatives(observations: Observations) -> Observations:
    """Leaves out the negatives whose information rate is under the mean of these negatives."""
    rates = np.array([example.information_rate for example in observations.examples])
    negative = observations.labels == 0
    negative_rates = rates[np.unique(observations.owners[negative])]
    threshold = min(negative_rates.mean(), negative_rates.max())  # rounding can put the mean above equal rates
    return observations.where(~negative | (rates[observations.owners] >= threshold))


def balanced(observations: Observations) -> Observations:
    """Leaves examples out, so that the label is independent of `training.balance_on`."""
    owners, owner_of_row = np.unique(observations.owners, return_inverse=True)
    return observations.where(Balance([observations.examples[owner] for owner in owners]).kept()[owner_of_row])


def resample(method: str, rows: np.ndarray, labels: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Evens out the classes. A class of one row stays as it is, since it has no neighbours to make more rows from."""
    alone = np.bincount(labels)[labels] == 1
    if method not in NEEDS_IMBLEARN or len(set(labels[~alone])) < 2:
        return rows, labels
    new_rows, new_labels = _resample_with_imblearn(method, rows[~alone], labels[~alone], seed)
    return np.concatenate([new_rows, rows[alone]]), np.concatenate([new_labels, labels[alone]])


def _resample_with_imblearn(
    method: str, rows: np.ndarray, labels: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    rarest = int(np.bincount(labels)[labels].min())
    neighbours = min(5, rarest - 1)
    imblearn = import_extra("imblearn", "classical")
    smote = imblearn.over_sampling.SMOTE(k_neighbors=neighbours, random_state=seed)
    sampler = {
        "undersample": imblearn.under_sampling.RandomUnderSampler(random_state=seed),
        "smote": smote,
        "adasyn": imblearn.over_sampling.ADASYN(n_neighbors=neighbours, random_state=seed),
        "smote_enn": imblearn.combine.SMOTEENN(smote=smote, random_state=seed),
        "smote_tomek": imblearn.combine.SMOTETomek(smote=smote, random_state=seed),
    }[method]
    try:
        new_rows, new_labels = sampler.fit_resample(rows, labels)
    except (ValueError, RuntimeError):
        if method != "adasyn":
            raise
        # ADASYN has nothing to add where the classes are nearly even, or lie wholly apart.
        return smote.fit_resample(rows, labels)
    # Where the classes overlap, cleaning can remove one altogether.
    return (new_rows, new_labels) if set(new_labels) == set(labels) else smote.fit_resample(rows, labels)
