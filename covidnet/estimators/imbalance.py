"""Ways of evening out the classes. They only ever see the rows that an estimator is fitted on."""

import numpy as np

from covidnet.errors import import_extra
from covidnet.estimators.observations import Observations
from covidnet.features.balancing import Balance

NEEDS_IMBLEARN = ("undersample", "smote", "adasyn", "smote_enn", "smote_tomek")


def informative(observations: Observations) -> Observations:
    """Without the negatives whose information rate is under the mean of those here."""
    rates = np.array([example.information_rate for example in observations.examples])
    negative = observations.labels == 0
    own = rates[np.unique(observations.owners[negative])]
    return observations.where(~negative | (rates[observations.owners] >= min(own.mean(), own.max())))


def balanced(observations: Observations) -> Observations:
    """With examples left out, so that the label is independent of `training.balance_on`."""
    owners, places = np.unique(observations.owners, return_inverse=True)
    return observations.where(Balance([observations.examples[owner] for owner in owners]).kept()[places])


def resample(method: str, rows: np.ndarray, labels: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A class of one row has no neighbours to make more from. It stays as it is, and the others are evened out."""
    alone = np.bincount(labels)[labels] == 1
    if method not in NEEDS_IMBLEARN or len(set(labels[~alone])) < 2:
        return rows, labels
    new_rows, new_labels = _evened_out(method, rows[~alone], labels[~alone], seed)
    return np.concatenate([new_rows, rows[alone]]), np.concatenate([new_labels, labels[alone]])


def _evened_out(method: str, rows: np.ndarray, labels: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rarest = int(np.bincount(labels)[labels].min())
    imblearn, neighbours = import_extra("imblearn", "classical"), min(5, rarest - 1)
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
