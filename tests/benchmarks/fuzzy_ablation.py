"""What each part of gardens2 earns on IBSR18, as the scans are and under Rician noise.

python tests/benchmarks/fuzzy_ablation.py DATA

Weights for the features are fitted to train/ at each level of noise. Noise is added after the scan has been aligned.
"""

import sys
from copy import copy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import torch
from fuzzy_accuracy import CROPPED, NOISE, Scores, c_means, load
from monai.transforms import Compose

from brainbundles.core.grid import resample
from brainbundles.gardens2.fitting import cores, rivalry
from brainbundles.training.artefacts import add_noise
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.tissue_reference import TISSUES, TissueReference
from brainbundles.transforms import HaralickFeatures
from brainbundles.transforms.volume import grid_of, replaced, to_image, volume_of

NAMES = np.array(HaralickFeatures.names)
ALL, FIRST_ORDER, INTENSITY = np.ones(len(NAMES), bool), np.char.startswith(NAMES, "intensity"), NAMES == "intensity"
VOXELS, SHARPNESS = 10_000, 6


class Brain:
    """A labelled scan after the steps that no variant changes. `truth` holds 0, 1 or 2 for each voxel of the brain."""

    def __init__(self, pipeline, scan, labels):
        self.name, self.data = scan.name, Compose(pipeline.preprocessing.transforms[:CROPPED])({"image": scan})
        found = SimpleNamespace(scan=self.data["scan"], brain_mask=volume_of(self.data["mask"]))
        truth, self.grid = TissueReference(TISSUES)(labels, found), grid_of(self.data["image"])
        self.inside, self.sizes = volume_of(self.data["image"]) > 0, np.bincount(truth.ravel())[1:]
        self.truth = resample(truth, found.scan.affine, self.grid)[self.inside].round().astype(np.int8) - 1

    def noisy(self, noise):
        """`data` under Rician `noise`, as a share of white matter's intensity."""
        image = volume_of(self.data["image"])
        level = noise * float(np.median(image[self.inside][self.truth == 2]))
        image = add_noise(np.random.default_rng(0), torch.from_numpy(image), level).numpy() * self.inside
        return {**self.data, "image": replaced(self.data["image"], image)}

    def dice(self, labels):
        shared = np.bincount(labels[labels == self.truth], minlength=3)
        return 2 * shared / (np.bincount(labels, minlength=3) + self.sizes)


class Trial:
    """A brain that `pipeline` has prepared and described, to be segmented in several ways."""

    def __init__(self, pipeline, brain, noise):
        self.pipeline, self.brain = pipeline, brain
        self.data = Compose(pipeline.preprocessing.transforms[CROPPED:])(brain.noisy(noise))
        self.scan, plain = self.data["image"].numpy(), copy(pipeline.network)
        plain._buffers = {"relevance": torch.ones(len(NAMES))}
        self.features = plain.describe(self.scan[0])
        self.shipped = pipeline.network.relevance.numpy() if plain.weigh_features else ALL

    def labels(self, weights=None, watershed=True, **arguments):
        """Without the `watershed`, each voxel is a region. `arguments` replace those of the network."""
        weights, inside = np.float32(self.shipped if weights is None else weights), self.brain.inside
        network, scan = copy(self.pipeline.network), self.scan
        vars(network).update(arguments)
        if not watershed:
            scan = np.concatenate([scan[:4], np.arange(inside.size, dtype=np.float32).reshape(1, *inside.shape)])
        labels = network.partial_volumes(self.features[weights > 0] * weights[weights > 0, None], scan)
        labels = labels[:, inside].argmax(0)
        if not watershed:
            return labels
        merge, volume = self.pipeline.postprocessing.transforms[1], np.zeros(inside.shape, np.int16)
        volume[inside] = labels + 1
        return volume_of(merge({**self.data, "pred": to_image(volume, self.brain.grid.affine)})["pred"])[inside] - 1

    def examples(self, labels):
        """Of some voxels: squared distances (3, 15, n) to the centroids of `labels`, the priors' cost and the truth."""
        network, inside = self.pipeline.network, self.brain.inside
        pure, local_mean = cores(labels, inside), self.features[NAMES == "intensity_mean"][0]
        pure[0] &= local_mean <= np.median(local_mean[pure[0]])  # as the method's refinements do
        centroids = np.stack([self.features[:, each].mean(1) for each in pure])
        chosen = np.random.default_rng(0).integers(len(labels), size=VOXELS)
        priors = network.prior_weight * rivalry(self.scan[1:4], network.fuzziness, inside)[:, chosen]
        truth = self.brain.truth[chosen] == np.arange(3)[:, None]
        return np.square(self.features[:, chosen] - centroids[..., None]), priors, truth


def fitted(examples, used):
    """The weights of the `used` features that give the highest soft Dice. Nothing keeps a weight from falling to 0."""
    squares, priors, truth = (torch.from_numpy(np.stack(part)).float() for part in zip(*examples, strict=True))
    squares = squares[:, :, torch.from_numpy(used)].movedim(2, -1).contiguous()
    logs = torch.from_numpy(np.log(np.where(INTENSITY, 1, 0.02)[used])).float().requires_grad_()
    optimiser = torch.optim.Adam([logs], 0.2)
    for _ in range(100):
        optimiser.zero_grad()
        maps = (-SHARPNESS * (squares @ logs.exp() + priors + 1e-6).log()).softmax(1)
        (-2 * (maps * truth).sum(2) / (maps + truth).sum(2)).mean().backward()
        optimiser.step()
    weights = np.zeros(len(NAMES))
    weights[used] = logs.detach().exp().sqrt().numpy()
    print("weights:", ", ".join(f"{name} {weight:.2f}" for name, weight in zip(NAMES, weights, strict=True) if weight))
    return weights


def score(trials, variants, group, scores):
    for trial in trials:
        for name, arguments in variants.items():
            scores.add(trial.brain.name, trial.brain.dice(trial.labels(**arguments)), f"{group} {name}")


def candidates(default, brains, noise, scores):
    """Scores on train/ the variants that could be the default, and returns them."""
    trials, examples, group = [Trial(default, brain, noise) for brain in brains], [], f"noise {noise:.0%}, train/"
    for trial in trials:
        labels = trial.labels()
        scores.add(trial.brain.name, trial.brain.dice(labels), f"{group} default")
        examples.append(trial.examples(labels))
    variants = {
        "intensity alone": {"weights": INTENSITY},
        "3 first-order features, fitted": {"weights": fitted(examples, FIRST_ORDER)},
        "15 features, fitted": {"weights": fitted(examples, ALL)},
        "no watershed": {"watershed": False},
    }
    score(trials, variants, group, scores)
    return variants


def validate(default, brains, noise, variants, scores):
    """Scores on val/ the default, `variants` of it, and what is left when a part is taken out."""
    trials, group = [Trial(default, brain, noise) for brain in brains], f"noise {noise:.0%}, val/"
    others = {"equal weights": {"weights": ALL / np.sqrt(len(NAMES))}, "no refinements": {"refinements": 0}}
    score(trials, {"default": {}, **variants, **others, "prior_weight 0": {"prior_weight": 0}}, group, scores)


def as_published(paper, brains, noise, scores):
    """Scores on val/ the overlay `paper`, its parts and the baselines."""
    for trial in (Trial(paper, brain, noise) for brain in brains):
        # With the variance of all 15 features, intensity alone has as much say against the priors as they have.
        variances, inside = trial.features.var(1), trial.scan[:, trial.brain.inside]
        found = {
            "paper": trial.labels(),
            "paper, intensity alone": trial.labels(INTENSITY * np.sqrt(variances.sum() / variances)),
            "paper, no watershed": trial.labels(watershed=False),
            "aligned priors": inside[1:4].argmax(0),
            "fuzzy c-means": c_means(inside[0]).argmax(0),
        }
        for name, labels in found.items():
            scores.add(trial.brain.name, trial.brain.dice(labels), f"noise {noise:.0%}, val/ {name}")


def main(data):
    default, paper, scores = load("gardens2"), load("gardens2", "paper"), Scores()
    train, val = (
        [Brain(default, *pair) for pair in find_labelled_scans(Path(data, "ibsr18", part))] for part in ("train", "val")
    )
    for noise in (0, NOISE):
        validate(default, val, noise, candidates(default, train, noise, scores), scores)
        as_published(paper, val, noise, scores)
    scores.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
