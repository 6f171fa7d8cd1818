"""How likely Whisper's decoder finds each of some texts, all in one pass."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import nn
from torch.nn import functional

Tokens = Sequence[int]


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
    """[nodes, width] for the encoder's steps `heard`. A node attends only along its own path."""
    places = paths.sum(dim=1).long() - 1
    states = decoder.embed_tokens(tokens) + decoder.embed_positions.weight[places]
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
        return rows.reshape(-1, parts.num_heads, parts.head_dim).transpose(0, 1)

    weights = by_head(parts.q_proj(asking)) @ by_head(parts.k_proj(known)).mT * parts.scaling
    mixed = (weights if mask is None else weights + mask).softmax(2) @ by_head(parts.v_proj(known))
    return parts.out_proj(mixed.transpose(0, 1).reshape(-1, parts.embed_dim))
