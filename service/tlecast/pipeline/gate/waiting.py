"""The inputs that wait for the estimator's word. A satellite's inputs are answered in the order in which they came."""

from itertools import islice, repeat

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.messages import reject_of
from tlecast.numerics.packing import packed, unpacked
from tlecast.pipeline import admission
from tlecast.pipeline.answering import Answer, Round
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.job import Job, Refinement, Word
from tlecast.pipeline.record import Record, Waiting

_MOST_INPUTS, _MOST_BYTES = 200_000, 64 << 20
"""For one satellite: two days of fixes at 1 Hz, or a dozen of the largest tables."""

Words = dict[int, Word]
"""By the epoch of the state, or of the table's first row. Each goes to the first input that has its epoch."""


def join_queue(record: Record, waited: Waiting, config: Config) -> Answer:
    items, head = record.waiting.items, waited.head
    if len(items) >= _MOST_INPUTS or (waited.table and sum(map(len, items)) > _MOST_BYTES):
        cause = f"{len(items):,} inputs of this satellite are waiting for the estimator; send it again later"
        return _refused(waited, InputError("too_large", cause))
    if head:
        try:
            admission.check_date(head, config, waited.arrived_us)
        except InputError as error:
            # The estimator must not judge the others in its light.
            waited = Waiting.of(reject_of(error, head.norad_id, head.id), waited.arrived_us, waited.is_arrival)
    items.append(packed(waited))
    return Answer("waiting", head or record.evidence.latest, None)


def words_of(job: Job, result: Refinement) -> Words:
    """If the job failed, as when its refiner died, each word says that none was given."""
    epochs_us = [one.ephemeris.head.epoch_us if isinstance(one, Table) else one.epoch_us for one in job.heard]
    return dict(zip(epochs_us, result.words or repeat(Word()), strict=False))


def answer_queue(record: Record, words: Words, answering: Round, most: int | None) -> list[Answer]:
    """The answers up to the first input that needs a word which is not there."""
    waits_us = []
    for item in islice(record.waiting.items, most):
        waited = unpacked(item, Waiting)
        if not answering.answer(waited, words.pop(head.epoch_us, None) if (head := waited.head) else None):
            break
        waits_us.append(max(answering.now_us - waited.arrived_us, 0))
    record.waiting.drop_before(record.waiting.first + len(waits_us))
    return [answer._replace(waited_us=wait_us) for answer, wait_us in zip(answering.solve(), waits_us, strict=True)]


def dismissed(record: Record) -> list[Answer]:
    """The answers to the inputs of a satellite that is being reset. They belong to what is to be forgotten."""
    cause = InputError(
        "satellite_reset", "the satellite was reset while this input waited; if it is right, send it again"
    )
    return [_refused(unpacked(item, Waiting), cause) for item in record.waiting.items]


def _refused(waited: Waiting, cause: InputError) -> Answer:
    return Answer.refusing(waited.head, cause) if waited.head else Answer("rejected", None, waited.reject)
