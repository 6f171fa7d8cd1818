"""Eight-bit weights for the nets in a traced model, and what they cost on validation clips."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from rapidfuzz.distance import Levenshtein

from sorilab.data import Example
from sorilab.data.splits import Condition
from sorilab.results.detection import equal_error_rate
from sorilab.runs.preparation import split_corpus
from sorilab.runs.running import read_corpus
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.enrolled_speakers import EnrolledSpeakers
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import thinned
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.rejection import is_none
from sorilab.runtime.threads import map_threads

_FEWEST_WEIGHTS = 512
_PLACES_OF_WEIGHTS = {"MatMul": 1, "Gemm": 1, "Conv": 1, "Gather": 0}
_MOST_CLIPS = 1000


@contextmanager
def noting_weights() -> Iterator[set[bytes]]:
    """Collects the marks of the weights of every layer that is called within."""
    marks: set[bytes] = set()

    def note(layer: torch.nn.Module, inputs: object) -> None:
        if not torch.jit.is_tracing():
            marks.update(_mark(x.detach().numpy()) for x in layer.parameters(recurse=False))

    with torch.nn.modules.module.register_module_forward_pre_hook(note):
        yield marks


def quantised(model: onnx.ModelProto, marks: set[bytes]) -> onnx.ModelProto | None:
    """None if it has no net.

    Products of matrices are computed in eight bits. Convolutions would be slower so, and are only
    stored in them, as are tables of positions and tokens.
    """
    stored = {each.name: each for each in model.graph.initializer}
    products, others = [], set()
    for number, node in enumerate(model.graph.node):
        node.name = f"node{number}"
        place = _PLACES_OF_WEIGHTS.get(node.op_type)
        if place is None or (name := node.input[place]) not in stored:
            continue
        weights = numpy_helper.to_array(stored[name])
        # An encoder's own ONNX file has no layers to note, but no filter is two-dimensional.
        if weights.size >= _FEWEST_WEIGHTS and (_mark(weights) in marks or weights.ndim == 4):
            if node.op_type == "MatMul":
                products.append(node.name)
            else:
                others.add(name)
    if not (products or others):
        return None
    return _stored_in_bytes(_computed_in_bytes(model, products), others)


def _computed_in_bytes(model: onnx.ModelProto, products: list[str]) -> onnx.ModelProto:
    (copy := onnx.ModelProto()).CopyFrom(model)
    if not products:
        return copy
    from onnxruntime.quantization import quantize_dynamic

    # It gives advice through the root logger.
    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            quantize_dynamic(
                copy,
                path := Path(folder, "model.onnx"),
                op_types_to_quantize=["MatMul"],
                nodes_to_quantize=products,
                per_channel=True,
                # Older CPUs' sums overflow with the whole range.
                reduce_range=True,
                extra_options={"DefaultTensorType": onnx.TensorProto.FLOAT},
            )
            made = onnx.load(path)
    finally:
        logging.disable(logging.NOTSET)
    for field in (made.graph.value_info, made.metadata_props):
        del field[:]
    return made


def _stored_in_bytes(model: onnx.ModelProto, names: set[str]) -> onnx.ModelProto:
    make_node, graph = onnx.helper.make_node, model.graph
    for stored in [each for each in graph.initializer if each.name in names]:
        name, weights = stored.name, numpy_helper.to_array(stored)
        steps = np.abs(weights).max(tuple(range(1, weights.ndim)), keepdims=True) / 127 + 1e-30
        stored.CopyFrom(
            numpy_helper.from_array((weights / steps).round().astype("i1"), f"{name}/8")
        )
        graph.initializer.append(numpy_helper.from_array(steps.astype("f"), f"{name}/steps"))
        graph.node.insert(0, make_node("Mul", [f"{name}/32", f"{name}/steps"], [name]))
        graph.node.insert(
            0, make_node("Cast", [f"{name}/8"], [f"{name}/32"], to=onnx.TensorProto.FLOAT)
        )
    return model


def _mark(weights: np.ndarray) -> bytes:
    """The same for a matrix that the trace has transposed."""
    return np.array([weights.size, weights.min(initial=0), weights.max(initial=0)]).tobytes()


def cost_of(run: SystemScorer, files: Sequence[Deployment], others: Sequence[Example]) -> str:
    """Of the second of two `files`. The `others` serve if the validation clips are not at hand."""
    try:
        condition, where = _validation(run), "validation clips"
    except UserError as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        if not others:
            return f"Its cost is not known ({cause}). Give some recordings after --check."
        condition, where = Condition([], list(others)), f"clips of --check ({cause})"
    clips = thinned(condition.examples, _MOST_CLIPS)
    clips = [
        x for x, short in zip(clips, files[0].scorer.too_short(clips), strict=True) if not short
    ]
    if not ((goal := run.system.task.goal).enrols or goal.transcribes):
        # Its answers are the task's own classes.
        clips = [
            replace(
                x, text=goal.label(x), sources=tuple(replace(y, is_class=True) for y in x.sources)
            )
            for x in clips
        ]
    measure = _of_speakers if files[0].enrols else _of_words
    (before, first), (after, second) = (measure(file, condition.enrol, clips) for file in files)
    changed = sum(x != y for x, y in zip(before, after, strict=True))
    told = f"On {len(clips)} {where}, int8 changes {changed} answer(s)"
    if first is None:
        return f"{told}."
    return f"{told}, and the {first[0]} from {first[1]:.2f} to {second[1]:.2f} %."  # type: ignore[index]


def _validation(run: SystemScorer) -> Condition:
    system = run.system
    corpus = read_corpus(system.config)
    if corpus.fingerprint() != run.checkpoint.corpus:
        raise UserError("the corpus has changed since training")
    corpus = system.task.with_classes(
        corpus, replace(system.config.text, phrases=run.checkpoint.phrases)
    )
    data = split_corpus(system, corpus, copies=False, rule=system.surroundings)
    if not (conditions := data.splits.val):
        raise UserError("the run has no validation clips")
    return next(iter(conditions.values()))


Measured = tuple[list[str], tuple[str, float] | None]
"""Each clip's answer; and if the truth is known, a figure with its name."""


def _of_words(model: Deployment, enrol: Sequence[Example], clips: Sequence[Example]) -> Measured:
    if spotter := model.spotter:
        found = map_threads(lambda x: model.scorer.spot([x])[0], clips)
        return [phrase * (lead > spotter.threshold) for phrase, lead in found], None
    texts = map_threads(lambda x: model.scorer.transcribe([x])[0], clips)
    truths = [() if is_none(x.text) else x.words for x in clips]
    heard = [
        [x] * bool(x) if clip.is_class else x.split() for x, clip in zip(texts, clips, strict=True)
    ]
    if not any(truths):
        return texts, None
    errors = sum(map(Levenshtein.distance, truths, heard)) / sum(max(len(x), 1) for x in truths)
    return texts, ("word error rate" if model.connected else "error rate", 100 * errors)


def _of_speakers(model: Deployment, enrol: Sequence[Example], clips: Sequence[Example]) -> Measured:
    """A file that cannot enrol has only its own speakers, who may have enrolled on these clips."""
    gallery = EnrolledSpeakers(model)
    try:
        speakers = {x.speaker: [y for y in enrol if y.speaker == x.speaker] for x in enrol}
        voices = model.scorer.enrol(speakers)
    except UserError:
        voices = {}
    is_fair = bool(voices)
    if not is_fair:
        voices = {each.name: each.state for each in gallery.speakers()}
    if not voices:
        return [], None
    names = np.array([*voices])
    scores = np.concatenate(
        map_threads(lambda x: model.scorer.score([x], [*voices.values()]), clips)
    )
    targets = np.array([clip.speaker for clip in clips])[:, None] == names
    answers = names[scores.argmax(axis=1)].tolist()
    if not is_fair or targets.all() or not targets.any():
        return answers, None
    return answers, ("equal error rate", equal_error_rate(scores.ravel(), targets.ravel()))
