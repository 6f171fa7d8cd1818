"""How likely Whisper's decoder finds each of some texts, all in one pass."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from sorilab.frontends.encoders.devices import frozen_on
from sorilab.frontends.encoders.encoder import RATE
from sorilab.frontends.encoders.hidden_layers import from_folder, with_onednn
from sorilab.frontends.encoders.int8 import in_int8
from sorilab.frontends.encoders.whisper import Whisper, usual_steps
from sorilab.sound.torch_frames import length_of

Tokens = Sequence[int]
# The decoder errs more on a bare word, and gains nothing from the 30 s that it was trained on.
_LEAST_SAMPLES = 3 * RATE


@dataclass(eq=False, kw_only=True)
class WhisperForDecoder(Whisper):
    """The encoder's last layer, of a clip that is padded to 3 s."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.taken = [self.depth]

    def hidden_states(self, waveforms: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        lengths = (length_of(waveform).clamp(min=_LEAST_SAMPLES) for waveform in waveforms)
        padded = (functional.pad(waveform, (0, _LEAST_SAMPLES)) for waveform in waveforms)
        return super().hidden_states([x[:n] for x, n in zip(padded, lengths, strict=True)])

    @property
    def decoder(self) -> Any:
        return _decoder(self.folder, self.digest)

    def decoder_on(self, device: torch.device) -> Any:
        if self.rounds_on(device):
            return _in_int8(self.decoder, self.net)
        return frozen_on(self.decoder, device)

    def traced_bytes(self) -> int:
        return super().traced_bytes() + sum(x.nbytes for x in self.decoder.parameters())


@functools.lru_cache(maxsize=2)
def _decoder(folder: Path, digest: str) -> Any:
    with torch.inference_mode(False), torch.random.fork_rng(devices=[]):
        decoder = from_folder(folder, may_lack="encoder.").decoder
        rows, width = decoder.embed_tokens.weight.shape
        decoder.to_tokens = nn.Linear(width, rows, bias=False, device="meta")
        decoder.to_tokens.weight = decoder.embed_tokens.weight
        return with_onednn(decoder).eval().requires_grad_(False)


@functools.lru_cache(maxsize=2)
def _in_int8(decoder: Any, encoder: Any) -> Any:
    def exercise(copy: Any) -> None:
        # The first tokens are the commonest, and the last are instructions.
        start = decoder.config.decoder_start_token_id
        tokens = torch.cat([start + torch.arange(2), torch.arange(0, start // 5, start // 300 + 1)])
        paths = ancestry([-1, 0, *[1] * (len(tokens) - 2)])
        copy.to_tokens(decoded(copy, usual_steps(encoder), tokens, paths))

    return in_int8(decoder, exercise)


class TextTree:
    """Texts that follow one prompt, and each end with any of the `endings`."""

    def __init__(self, prompt: Tokens, texts: Sequence[Tokens], endings: Tokens) -> None:
        tokens, parents, ends = prefix_tree(prompt, texts)
        self._tokens, self._paths = torch.tensor(tokens), ancestry(parents)
        self.nodes = len(tokens)
        # Only the prompt's last node, and those after it, predict anything.
        self._first = first = len(prompt) - 1
        self._parents, self._ends = (
            torch.tensor(parents[first + 1 :]) - first,
            torch.tensor(ends) - first,
        )
        self._steps, self._endings = self._paths[ends, first + 1 :], torch.tensor(endings)
        # The tokens after the end of a text are languages, times and other instructions.
        self._size = max(endings) + 1

    def log_probabilities(self, decoder: Any, heard: torch.Tensor) -> torch.Tensor:
        """[clips, texts]: each one's share of all that the decoder might say of a clip.

        `heard` are the encoder's steps, [clips, steps, width].
        """
        tokens, paths = self._tokens.to(heard.device), self._paths.to(heard.device)
        states = decoded(decoder, heard, tokens, paths)[:, self._first :]
        chances = decoder.to_tokens(states)[..., : self._size].log_softmax(2)
        steps = chances.flatten(1)[:, self._parents * self._size + self._tokens[self._first + 1 :]]
        endings = chances[..., self._endings].logsumexp(2)[:, self._ends]
        return steps @ self._steps.T.to(heard.device) + endings


def prefix_tree(prompt: Tokens, texts: Sequence[Tokens]) -> tuple[list[int], list[int], list[int]]:
    """Each node's token and parent, and each text's last node. Texts share what they begin with.

    >>> prefix_tree([9], [[1, 2], [1, 3]])
    ([9, 1, 2, 3], [-1, 0, 1, 1], [2, 3])
    """
    nodes: dict[tuple[int, int], int] = {}
    ends = []
    for text in texts:
        node = -1
        for token in (*prompt, *text):
            node = nodes.setdefault((node, token), len(nodes))
        ends.append(node)
    return [token for _, token in nodes], [parent for parent, _ in nodes], ends


def ancestry(parents: Sequence[int]) -> torch.Tensor:
    """[nodes, nodes]: 1 where the column is the row's node, or lies on the way to it."""
    found = torch.eye(len(parents))
    for node, parent in enumerate(parents):
        if parent >= 0:
            found[node] += found[parent]
    return found


def decoded(decoder: Any, heard: torch.Tensor, tokens: torch.Tensor, paths: torch.Tensor) -> Any:
    """[clips, nodes, width] for the steps `heard`. A node attends only along its own path."""
    places = paths.sum(dim=1).long() - 1
    states = (decoder.embed_tokens(tokens) + decoder.embed_positions.weight[places])[None]
    for layer in decoder.layers:
        own = layer.self_attn_layer_norm(states)
        states = states + _attended(layer.self_attn, own, own, (paths - 1) * 1e9)
        states = states + _attended(
            layer.encoder_attn, layer.encoder_attn_layer_norm(states), heard
        )
        states = states + layer.fc2(functional.gelu(layer.fc1(layer.final_layer_norm(states))))
    return decoder.layer_norm(states)


def _attended(
    attention: nn.Module,
    asking: torch.Tensor,
    known: torch.Tensor,
    mask: torch.Tensor | None = None,
) -> torch.Tensor:
    parts: Any = attention

    def by_head(rows: torch.Tensor) -> torch.Tensor:
        return rows.reshape(rows.shape[0], -1, parts.num_heads, parts.head_dim).transpose(1, 2)

    weights = by_head(parts.q_proj(asking)) @ by_head(parts.k_proj(known)).mT * parts.scaling
    mixed = (weights if mask is None else weights + mask).softmax(3) @ by_head(parts.v_proj(known))
    return parts.out_proj(mixed.transpose(1, 2).flatten(2))
