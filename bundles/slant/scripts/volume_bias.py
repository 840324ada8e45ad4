"""Taking the excess out of small structures' volumes. The loss favours them, since that is how they are learnt."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.networks.trained_weights import save_trained, trained_settings
from brainbundles.training.subjects import Subject

_STRIDE, _ROUNDS, _MOST = 2, 60, 3.0


def fit_offsets(rows: Tensor, sizes: Tensor, pairs: Tensor, matched: Tensor) -> Tensor:
    """What to add to the `matched` channels' logits, so that the likeliest channels of `rows` have the true `sizes`.

    `rows` (N, 2K) are sparse scores. Channels with the same number in `pairs` share an offset and a size.
    """
    channels, probabilities = rows.chunk(2, 1)
    channels, logits, offsets = pairs[channels.long()], probabilities.log(), torch.zeros(len(pairs))
    wanted = torch.bincount(pairs, sizes.float(), len(pairs))
    near = (matched[channels] & (probabilities > 0)).any(1)
    channels, logits = channels[near], logits[near]
    for _ in range(_ROUNDS):
        chosen = channels.gather(1, (logits + offsets[channels]).argmax(1, keepdim=True))
        found = torch.bincount(chosen[:, 0], minlength=len(pairs))
        offsets = (offsets + 1.5 * ((wanted + 1) / (found + 1)).log() * matched).clamp(-_MOST, _MOST)
    return offsets[pairs]


def match_volumes(
    network: Any,
    weights: str | Path | None,
    inferer: Callable[..., Any],
    subjects: Sequence[Subject],
    table: LabelTable,
    ids: Sequence[int],
    output_dir: str | Path,
    shifts: Sequence[tuple[int, float]] = (),
) -> None:
    """Saves `network`, which has the trained `weights`, such that `ids` get their true volumes over the `subjects`.

    Each of the `shifts` is an id, and what is added to its logit besides.
    """
    if weights is None or not hasattr(network, "fine") or network.voxel_size > 1 or table != table.structures:
        raise UsageError("matching volumes needs --fine-tune, level=structures, per_tile=false and voxel_size=1")
    some, rows, sizes = (slice(None, None, _STRIDE),) * 3, [], torch.zeros(network.classes)
    for subject in subjects:
        scores = inferer(subject.aligned_image()[None].to(network.reach.device), network)[0].movedim(0, -1)[some]
        rows.append(scores[scores[..., scores.shape[-1] // 2 :].any(-1)])
        sizes += torch.bincount(torch.from_numpy(subject.aligned_channels()).flatten(), minlength=len(sizes))
    pairs = torch.tensor(table.mirror_channels).minimum(torch.arange(len(sizes)))
    matched = torch.isin(torch.tensor(table.channel_ids), torch.tensor(ids))
    offsets = fit_offsets(torch.cat(rows), sizes / _STRIDE**3, pairs, matched)
    for index, shift in shifts:
        offsets[table.channel_ids.index(index)] += shift
    with torch.no_grad():
        network.fine.bias += offsets.to(network.reach.device)
    save_trained(network, Path(output_dir, "models", "model.pt"), trained_settings(weights))
