"""Protocols in which the training data grows."""

import numpy as np

from stacnn.data.splits import Fold, blocks, holdout_split, units
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.splitting import require_selections
from stacnn.io.options import SPELLING_HAS_TWO_CLASSES
from stacnn.io.recording import UNKNOWN
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import as_list

_BLOCKS_FOR_SELECTIONS = 20


def online(cohort: Cohort, unit: str, start: int, step: int) -> list[Fold]:
    """Decode each selection or run with a model of all those before it."""
    check_choice("protocol.unit", unit, ("selection", "run"))
    check_range("protocol.start", start, 0, integer=True)
    check_range("protocol.step", step, 1, integer=True)
    rows, order = cohort.rows, units(cohort.epochs, cohort.rows)
    if unit == "run":
        order = np.unique(cohort.column("recording"), return_inverse=True)[1]
    elif not cohort.epochs.has_selections:
        unit, order = "block", blocks(order, _BLOCKS_FOR_SELECTIONS)
    if order.max() < start:
        raise StacnnError(
            f"protocol.start={start} leaves nothing to decode of {order.max() + 1} {unit}s. "
            "Lower it, or add recordings."
        )
    return [
        cohort.fold(
            str(done),
            rows[order < done],
            rows[(order >= done) & (order < done + step)],
            condition={f"training_{unit}s": done},
        )
        for done in range(start, order.max() + 1, step)
    ]


def replay(cohort: Cohort, calibration: int | None, train_fraction: float) -> list[Fold]:
    """Train on each person's first selections; the rest are played through a speller."""
    epochs, rows = cohort.epochs, cohort.rows
    if epochs.n_classes > 2:
        raise StacnnError(f"protocol=replay plays a speller. {SPELLING_HAS_TWO_CLASSES}")
    if not epochs.decodable[rows].all():
        raise StacnnError(
            "protocol=replay needs selections of symbols, and these recordings have only labels. "
            "Describe the speller with data.layout or data.codes, or use protocol=online."
        )
    if calibration is None:
        train, test = holdout_split(epochs, rows, train_fraction)
    else:
        check_range("protocol.calibration", calibration, 0, integer=True)
        subjects, early = cohort.column("subject"), np.zeros(len(rows), dtype=bool)
        for own in (subjects == subject for subject in np.unique(subjects)):
            order = units(epochs, rows[own])
            early[own] = order < calibration
            if early[own].all():
                raise StacnnError(
                    f"protocol.calibration={calibration} leaves nothing to play of "
                    f"{order.max() + 1} selections. Lower it, or add recordings."
                )
        train, test = rows[early], rows[~early]
    if len(train) and (epochs.y[train] == UNKNOWN).all():
        raise StacnnError(
            "The selections for calibration have no labels. Put labelled ones first, or do "
            "without: protocol.calibration=0."
        )
    books = [epochs.codebooks[index] for index in np.unique(epochs.column("recording")[test])]
    if any(book != books[0] for book in books):
        raise StacnnError(
            "protocol=replay plays one speller, and the runs have different symbols or codes. "
            "Replay them apart, or give all one data.layout."
        )
    return [cohort.fold("0", train, test)]


def learning_curve(cohort: Cohort, train_fraction: float, sizes: list[float]) -> list[Fold]:
    """Score one test set after training on more and more of the earliest data."""
    train, test = holdout_split(cohort.epochs, cohort.rows, train_fraction)
    order = units(cohort.epochs, train)
    kind = "selections" if cohort.epochs.has_selections else "epochs"
    total, counts = int(order.max()) + 1, set()
    for size in as_list(sizes) or [None]:
        whole = isinstance(size, int)
        check_range(f"A size in protocol.sizes, of {total} {kind},", size, 0, total if whole else 1)
        counts.add(max(1, size if whole else round(size * total)))
    return [
        cohort.fold(
            str(count),
            train[order < count],
            test,
            condition={f"training_{kind}": count},
            is_main=count == max(counts),
        )
        for count in sorted(counts)
    ]


def transfer(cohort: Cohort, pool: int, step: int) -> list[Fold]:
    """Start from other subjects' best selections, and replace the worst by the user's own.

    Reichert et al. (2017).
    """
    check_range("protocol.pool", pool, 1, integer=True)
    check_range("protocol.step", step, 1, integer=True)
    require_selections(cohort, "protocol=transfer")
    subjects = cohort.column("subject")
    if len(set(subjects)) < 2:
        raise StacnnError(
            "protocol=transfer needs several subjects, and the data has one. List them in "
            "data.subject, or set data.subject_from=file or folder."
        )
    folds = []
    for subject in dict.fromkeys(subjects):
        own, others = cohort.rows[subjects == subject], cohort.rows[subjects != subject]
        place = np.argsort(np.argsort(-cohort.rate_selections(others), kind="stable"))
        rank, order = place[units(cohort.epochs, others)], units(cohort.epochs, own)
        size = min(pool, len(place))
        for done in range(0, order.max() + 1, step):
            train = np.r_[others[rank < size - done], own[order < done]]
            test = own[(order >= done) & (order < done + step)]
            name, condition = f"{subject}/{done}", {"own_selections": done}
            folds.append(cohort.fold(name, train, test, condition=condition))
    return folds
