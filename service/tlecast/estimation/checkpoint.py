"""An estimator as bytes. They are part of the worker's store, so a change here needs a new version of that."""

import msgspec
import numpy as np

from tlecast.estimation.estimator import Estimator, Status
from tlecast.estimation.filter import Filter
from tlecast.estimation.first_state import Forces
from tlecast.estimation.hypotheses import Bank, Story
from tlecast.estimation.model import SIZE
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.packing import packed, unpacked
from tlecast.prediction.track import Anchor

_LOWER = np.tril_indices(SIZE)


class _Bank(msgspec.Struct):
    mean: Floats
    is_uncertain: bytes
    lower: Floats
    """The lower triangles of the covariances, but for the entries that are zero in all."""
    log_weight: Floats
    noise: Floats
    weather: Floats
    roughness: Floats
    event: Ints
    fates: bytes
    stories: list[Story]


class _Filter(msgspec.Struct):
    anchor: Anchor
    sense: float
    bank: _Bank
    epoch_us: int
    first_us: int
    used_us: int
    branched_us: int
    used: int
    vouched: tuple[int, int]
    labels: tuple[tuple[str, str], ...]
    measured: int
    air_m_s2: float


class _Estimator(msgspec.Struct):
    forces: Forces
    leader: _Filter | None
    challenger: _Filter | None
    former: _Filter | None
    ancestors: tuple[int, ...]
    run: int
    recent: tuple[Status, ...]
    previous: tuple[float, ...] | None


_FILTERS = ("leader", "challenger", "former")


def checkpoint_of(estimator: Estimator) -> bytes:
    fields = {name: getattr(estimator, name) for name in _Estimator.__struct_fields__}
    fields.update({name: fields[name] and _stored(fields[name]) for name in _FILTERS})
    return packed(_Estimator(**fields))


def estimator_of(checkpoint: bytes) -> Estimator:
    fields = msgspec.structs.asdict(unpacked(checkpoint, _Estimator))
    fields.update({name: fields[name] and _restored(fields[name]) for name in _FILTERS})
    return Estimator(**fields)


def _stored(one: Filter) -> _Filter:
    bank = one.bank
    lower = bank.covariance[:, *_LOWER]
    is_uncertain = lower.any(0)
    kinds = bank.log_weight, bank.noise, bank.weather, bank.roughness, bank.event
    fates, stories = bank.fates.astype(np.uint8).tobytes(), bank.stories.tolist()
    fields = {name: getattr(one, name) for name in _Filter.__struct_fields__}
    fields["bank"] = _Bank(bank.mean, is_uncertain.tobytes(), lower[:, is_uncertain], *kinds, fates, stories)
    return _Filter(**fields)


def _restored(one: _Filter) -> Filter:
    kept, count = one.bank, len(one.bank.log_weight)
    rows, columns = (index[np.frombuffer(kept.is_uncertain, bool)] for index in _LOWER)
    covariance, stories = np.zeros((count, SIZE, SIZE)), np.empty(count, object)
    covariance[:, rows, columns] = covariance[:, columns, rows] = kept.lower
    for row, story in enumerate(kept.stories):
        stories[row] = story
    fates = np.frombuffer(kept.fates, np.uint8).reshape(count, -1).astype(np.int64)
    bank = Bank(
        kept.mean, covariance, kept.log_weight, kept.noise, kept.weather, kept.roughness, kept.event, fates, stories
    )
    fields = msgspec.structs.asdict(one)
    fields["bank"] = bank
    return Filter(**fields)
