"""The `noise` of a state: channels on each of its qubits, or on each qudit in its true dimension."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import ConfigDict

from penny_locc.errors import InputError
from penny_locc.network.channels import CHANNEL_KEYS, Channel, read_channel
from penny_locc.network.levels import qubits_for
from penny_locc.network.linalg import apply_to_factor
from penny_locc.network.site import Site
from penny_locc.reading.fields import Name, Spec, check_keys, validate
from penny_locc.reading.foreign import is_foreign_channel
from penny_locc.reading.limits import MAX_NOISE_ITEMS
from penny_locc.reading.messages import place, unknown


class _Noise(Spec):
    model_config = ConfigDict(extra="allow")
    at: Name | None = None


def apply_noise(
    matrix: np.ndarray,
    noise: object,
    site: Site,
    dimensions: Sequence[int],
    are_qubits: bool,
    base: Path | None,
) -> tuple[np.ndarray, list[dict[str, object]]]:
    """The matrix after the channels, and their specs. `are_qubits` splits each share into its qubits."""
    if noise is None:
        return matrix, []
    items = noise if isinstance(noise, list | tuple) else [noise]
    if len(items) > MAX_NOISE_ITEMS:
        limit = f"{len(items)} channels are beyond the limit of {MAX_NOISE_ITEMS}. Combine them."
        raise site.too_large(limit, "noise")
    factors = list(zip(site.parties, dimensions, strict=True))
    if are_qubits:
        factors = [(party, 2) for party, levels in factors for _ in range(qubits_for(levels))]
    specs = []
    for index, item in enumerate(items):
        where = place(site.where, "noise", index)
        at, fields = _split_off_holder(item, site, where)
        noisy = [k for k, (party, _) in enumerate(factors) if at in (None, party)]
        # Kraus operators of one size are refused here if the holders differ.
        sizes = dict.fromkeys(factors[k][1] for k in noisy)
        channel, *_ = [read_channel(fields, where=where, base=base, dimension=size) for size in sizes]
        for k in noisy:
            before = math.prod(levels for _, levels in factors[:k])
            matrix = _apply(matrix, channel, before, factors[k][1], where)
        specs.append(channel.spec | ({"at": at} if at else {}))
    return matrix, specs


def _split_off_holder(item: object, site: Site, where: str) -> tuple[str | None, object]:
    """The party named by `at`, and the channel."""
    if hasattr(item, "kraus_matrices"):
        raise InputError(f"{where}: its wires would mean nothing here. Write {{channel: it, at: a party}}.")
    is_bare = isinstance(item, str) or is_foreign_channel(item)
    noise = validate(_Noise, {"channel": item} if is_bare else item, where)
    check_keys(noise.model_extra or {}, (*CHANNEL_KEYS, "at"), where)
    if noise.at is None and "at" in noise.model_fields_set:
        raise InputError(f"{place(where, 'at')}: it is empty. Name a party, or remove it to act on all.")
    if noise.at is not None and noise.at not in site.parties:
        raise InputError(f"{place(where, 'at')}: {unknown('holder of this state', noise.at, site.parties)}")
    return noise.at, noise.model_extra


def _apply(matrix: np.ndarray, channel: Channel, before: int, levels: int, where: str) -> np.ndarray:
    kind = channel.spec["channel"]
    if channel.kraus.shape[-1] == levels:
        return apply_to_factor(matrix, channel.kraus, before)
    if kind == "identity":
        return matrix
    if kind == "depolarizing":
        blocks = matrix.reshape((before, levels, len(matrix) // (before * levels)) * 2)
        mixed = np.einsum("ibjlbm,ac->iajlcm", blocks, np.eye(levels) / levels).reshape(matrix.shape)
        return (1 - channel.spec["p"]) * matrix + channel.spec["p"] * mixed
    raise InputError(
        f"{where}: {kind} is defined for a qubit, and a holder's `dimension` is {levels}. "
        f"Use depolarizing, or `kraus` with {levels}×{levels} operators."
    )
