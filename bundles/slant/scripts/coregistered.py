"""Real scans of other contrasts to train on, model-labelled through a T1 scan of the same head."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import ndimage

from brainbundles.atlas.points import sample_at
from brainbundles.contrasts.acquisition import acquire
from brainbundles.core.grid import resample
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.read import read_labels
from brainbundles.synthesis.augmentation import Augmentation, View, channels_at
from brainbundles.training.subjects import Subject
from brainbundles.transforms import ScoresToLabelsd
from brainbundles.transforms.volume import grid_of, to_image, volume_of

_T1, _OTHERS, _LESIONS = "T1w", ("ce-gad_T1w", "T2w", "PDw", "FLAIR"), "label-lesion_mask"


def model_labelled(
    folder: str | Path | None, preprocessing: Callable[[Any], Any], inferer: Callable[..., Any], network: Any
) -> list[Subject]:
    """Each `X_T1w.nii.gz` of `folder` and the scans of X beside it, with the labels that `network` gives the T1.

    The scans of X must be registered to one another. Where `X_label-lesion_mask.nii.gz` marks lesions, the network
    sees them filled with white matter.
    """
    if not hasattr(network, "prior_values"):
        raise UsageError("coregistered_dir needs prior=true and per_tile=false")
    if folder is None or not network.prior_values.any():
        raise UsageError("set coregistered_dir, and initial_weights to the trained weights that are to label its scans")
    t1_scans = [path for path in sorted(Path(folder).glob(f"*_{_T1}.nii.gz")) if "_ce-" not in path.name]
    if not t1_scans:
        raise InputError(folder, f"holds no X_{_T1}.nii.gz to label the other contrasts by")
    subjects = []
    for t1 in t1_scans:
        stem = t1.name.removesuffix(f"{_T1}.nii.gz")
        lesions, *others = (t1.with_name(f"{stem}{suffix}.nii.gz") for suffix in (_LESIONS, *_OTHERS))
        image = preprocessing({"image": t1})["image"]
        scores = inferer(_filled(image, lesions)[None, None].to(network.reach.device), network)[0]
        for path in (t1, *filter(Path.exists, others)):
            own = image if path == t1 else preprocessing({"image": path})["image"]
            mask = to_image(volume_of(own) > 0, grid_of(own).affine)
            labels = ScoresToLabelsd(range(network.classes))({"image": image, "mask": mask, "pred": scores})["pred"]
            voxels, channels = (torch.from_numpy(volume_of(each)) for each in (own, labels))
            place = torch.eye(4, dtype=torch.float64)
            subjects.append(Subject(voxels, channels, (voxels <= 0).half(), place, scan_checksum(path), path.name))
    return subjects


def _filled(image: Any, lesions: Path) -> torch.Tensor:
    brain = volume_of(image)
    if lesions.exists():
        marked = read_labels(lesions)
        share = resample((marked.data > 0).astype(np.float32), marked.affine, grid_of(image))
        share = ndimage.gaussian_filter(share, 0.8)
        brain = brain + (2.5 * share).clip(max=1) * (0.97 - brain).clip(min=0) * (brain > 0)
    return torch.from_numpy(brain)


class AsScanned(Augmentation):
    """Views that keep a subject's own contrast, made a little stronger or weaker."""

    def __call__(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool, old: bool
    ) -> View:
        subject = self.subjects[number]
        points, _ = self.warped(rng, number, start, shape, mirrored, old)
        image = sample_at(subject.image[None], points)[0] ** rng.uniform(0.7, 1.3)
        scanned = acquire(rng, image, (image > 0).float(), "T1w", rng.random() < 0.4, self.size)
        return View(*scanned, points, channels_at(subject, points.round().long()), torch.zeros_like(image))
