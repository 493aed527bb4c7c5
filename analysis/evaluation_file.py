"""Writes and reads `evaluation.msgpack`: a protocol's own evaluation of a run, if that took a user's code to compute.

The file holds plain values and arrays of numbers. Unlike a pickle, it cannot make its reader run any code.
"""

import io
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from netloop.agents.scoring import figures
from netloop.agents.scoring.evaluator import Evaluation
from netloop.analysis.damage import damaged, read_intact
from netloop.analysis.folder import RunFolder
from netloop.emulator.bus.codec import encode_numpy

_ARRAY = 1  # the code of the MessagePack extension type that holds an array, in NumPy's .npy format
_FIGURE_CLASSES = {
    name: value
    for name, value in vars(figures).items()
    if isinstance(value, type) and issubclass(value, figures.Figure)
}


class _Content(msgspec.Struct, frozen=True):
    evaluation: Evaluation  # without the next two fields' content
    metrics: dict[str, int | float | None]  # a count stays a whole number
    figures: list[tuple[str, msgspec.Raw]]  # each after the name of its class


def write_evaluation(folder: RunFolder, evaluation: Evaluation) -> None:
    """Stores the evaluation that the protocol's evaluator returned."""
    encoder = msgspec.msgpack.Encoder(enc_hook=_encode_array)
    named = [(type(figure).__name__, msgspec.Raw(encoder.encode(figure))) for figure in evaluation.figures]
    content = _Content(replace(evaluation, metrics={}, figures=[]), dict(evaluation.metrics), named)
    folder.write(folder.evaluation, encoder.encode(content))


def read_evaluation(folder: RunFolder) -> Evaluation | None:
    """Returns the stored evaluation, or None if there is none. Raises InputError if it is damaged."""
    if not folder.evaluation.exists():
        return None
    stored = read_intact(folder.evaluation)
    try:
        content = _decode(stored, _Content)
        drawn = [_decode(figure, _FIGURE_CLASSES[name]) for name, figure in content.figures]
    except (ValueError, KeyError, EOFError, msgspec.MsgspecError) as error:
        raise damaged(folder.evaluation, error) from None
    evaluation: Evaluation = replace(content.evaluation, metrics=content.metrics, figures=drawn)
    return evaluation


def _encode_array(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return encode_numpy(value)
    stream = io.BytesIO()
    np.save(stream, value, allow_pickle=False)
    return msgspec.msgpack.Ext(_ARRAY, stream.getvalue())


def _decode(stored: bytes | msgspec.Raw, kind: type) -> Any:
    return msgspec.msgpack.decode(
        stored,
        type=kind,
        ext_hook=lambda code, data: np.load(io.BytesIO(data), allow_pickle=False),
        dec_hook=lambda _, numbers: np.asarray(numbers),
    )
