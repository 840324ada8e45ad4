"""DENSE series with a known truth, simulated from an `Anatomy`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import nibabel as nib
import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.errors import UsageError
from brainbundles.training.artefacts import smooth_noise

from .anatomy import ARBOR, CSF, FOLIA, STEM, Anatomy
from .frames import grid_frame, positions, sample, similarity
from .regions import BRAIN_STEM, CEREBELLUM
from .series import Series

# The lowest and highest brightness of each tissue, in the order of their numbers, with white matter at 1.
_OUTSIDE = [(0.1, 0.9), (0.35, 1.0), (0.5, 1.6), (0.3, 1.0), (0.03, 0.35), (0.2, 1.4)]
_LIKE_WHITE = [(0.92, 1.05), (0.85, 1.05), (0.75, 1.0)]
_CONTRASTS = {
    "t1": [(0, 0), (0.1, 0.4), (0.5, 0.75), (0.72, 0.92), (1, 1), (0.55, 0.8), *_LIKE_WHITE, *_OUTSIDE],
    "flat": [(0, 0), (0.25, 0.75), (0.9, 1.1), (0.95, 1.05), (1, 1), (0.9, 1.1), *_LIKE_WHITE, *_OUTSIDE],
    "bright_csf": [(0, 0), (1.3, 2.0), (1.0, 1.3), (1.0, 1.15), (1, 1), (1.0, 1.3), *_LIKE_WHITE, *_OUTSIDE],
}


@dataclass(frozen=True)
class Protocol:
    """What is imaged, and how. Lengths are in mm.

    `contrast` is "t1", "flat", "bright_csf", or "scan" for the anatomy's own. The slice lies `offset` from the
    midline. `motion` is the largest displacement of tissue and `flow` that of CSF. `snr` is white matter's at the
    first gate. The head is turned by `tilt` degrees, and bent at random by about `bend`.
    """

    contrast: str = "flat"
    stripped: bool = False
    shape: tuple[int, int] = (256, 256)
    pixel: float = 1.0
    thickness: int = 5
    offset: int = 0
    tilt: float = 0.0
    bend: float = 0.0
    descent: float = 0.0
    gates: int = 20
    directions: int = 2
    encoding_frequency: float = 0.6
    motion: float = 0.3
    flow: float = 2.0
    snr: float = 40.0
    shading: float = 0.1


@dataclass(frozen=True)
class Simulation:
    """A complex `signal` (X, Y, 1, gates, directions), its true `labels` (X, Y), and tissue's true `peak` in mm."""

    signal: np.ndarray
    affine: np.ndarray
    labels: np.ndarray
    peak: np.ndarray
    encoding_frequency: float

    def series(self) -> Series:
        return Series.from_signal(Path("simulated"), self.signal, self.affine, self.encoding_frequency)

    def save(self, stem: str | PathLike[str]) -> Path:
        """Writes the series to `STEM.nii`, which is returned, and its labels to `STEM_dseg.nii.gz`."""
        path = Path(f"{stem}.nii")
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(self.signal, self.affine), path)
        nib.save(nib.Nifti1Image(self.labels[..., None], self.affine), f"{stem}_dseg.nii.gz")
        return path


def simulate(anatomy: Anatomy, protocol: Protocol, rng: np.random.Generator) -> Simulation:
    """One series. Tissue moves by a smooth field that knows no outline; only CSF moves otherwise."""
    first = (len(anatomy.tissues) - protocol.thickness) // 2 + protocol.offset
    if not 0 <= first <= len(anatomy.tissues) - protocol.thickness or protocol.thickness < 1:
        raise UsageError(f"offset and thickness must keep the slice within the middle {len(anatomy.tissues)} mm")
    layers = _paint(anatomy.slices(first, protocol.thickness).with_tonsils_lowered(protocol.descent), protocol, rng)
    shape, pixel = protocol.shape, protocol.pixel
    # The slice aims at the middle of the head, and nearer to the brain stem the smaller its field of view is.
    stem = np.array(ndimage.center_of_mass(layers[3]))
    room = ((np.array(shape) * pixel - 130) / 120).clip(0, 1)
    centre = stem + np.array([-15, 0]) + room * rng.normal((25, 25), 10)
    points = positions(similarity(protocol.tilt, shift=centre) @ np.linalg.inv(grid_frame(shape, pixel)), shape)
    points += protocol.bend * torch.stack([smooth_noise(rng, shape, 35 / pixel) for _ in range(2)], -1)
    layers[:2] = ndimage.gaussian_filter(layers[:2], (0, 0.45 * pixel, 0.45 * pixel))
    tissue, fluid, cerebellum, brain_stem = sample(layers, points)
    labels = torch.where(cerebellum + brain_stem > 0.5, torch.where(cerebellum > brain_stem, CEREBELLUM, BRAIN_STEM), 0)

    from_stem = points - torch.from_numpy(stem).float()
    moved, flowed = _motion(from_stem, protocol, rng)
    fade = torch.exp(-rng.uniform(0.3, 1.0) * torch.arange(protocol.gates) / protocol.gates)[:, None]
    gain = torch.exp(protocol.shading * smooth_noise(rng, shape, 110 / pixel))
    noise = torch.randn(2, *moved.shape, generator=torch.Generator().manual_seed(int(rng.integers(2**62))))
    real, imaginary = noise / protocol.snr
    for share, displacement in ((tissue, moved), (fluid, moved + flowed)):
        strength, phase = (share * gain)[..., None, None] * fade, 2 * np.pi * protocol.encoding_frequency * displacement
        real.addcmul_(strength, phase.cos())
        imaginary.addcmul_(strength, phase.sin())
    affine = np.array([[0, 0, protocol.thickness, 0], [pixel, 0, 0, 0], [0, pixel, 0, 0], [0, 0, 0, 1]], float)
    signal, peak = torch.complex(real, imaginary)[:, :, None].numpy(), moved.square().sum(3).amax(2).sqrt().numpy()
    return Simulation(signal, affine, labels.byte().numpy(), peak, protocol.encoding_frequency)


def _paint(slab: Anatomy, protocol: Protocol, rng: np.random.Generator) -> np.ndarray:
    """The signal of tissue and of CSF, and the shares of cerebellum and brain stem, in the whole thickness."""
    tissues = slab.tissues
    if protocol.contrast == "scan" and slab.scan is not None:
        brightness = slab.scan
    elif protocol.contrast in _CONTRASTS:
        brightness = rng.uniform(*np.transpose(_CONTRASTS[protocol.contrast])).astype(np.float32)[tissues]
        # One label stands for many tissues outside the brain, and for both folia and fissures in the cerebellum.
        roughness = rng.uniform(0, [0.05] * FOLIA + [0.15, 0.05, 0.04, 0.04] + [0.3] * 6).astype(np.float32)
        brightness *= np.exp(roughness[tissues] * smooth_noise(rng, tissues.shape[1:], rng.uniform(2, 7)).numpy())
        brightness *= slab.brain if protocol.stripped else 1
    else:
        raise UsageError(f"contrast must be one of {', '.join(_CONTRASTS)}, or scan for an anatomy that has one")
    is_fluid = tissues == CSF
    layers = (brightness * ~is_fluid, brightness * is_fluid, (tissues == FOLIA) | (tissues == ARBOR), tissues == STEM)
    return np.stack([layer.mean(0, np.float32) for layer in layers])


def _motion(from_stem: Tensor, protocol: Protocol, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """The displacement (X, Y, gates, directions) of tissue, and that of CSF against it."""

    def bump(centre: np.ndarray, width: float) -> Tensor:
        return torch.exp(-0.5 * (from_stem - torch.from_numpy(centre).float()).square().sum(-1) / width**2)

    def pulse(wavelength: float, roughness: float, envelope: Tensor) -> Tensor:
        """A quick rise in systole and a slow return, along a direction that varies over the slice."""
        time = (torch.arange(protocol.gates) + 1) / protocol.gates / rng.uniform(0.2, 0.4)
        shares = np.array([1, rng.uniform(-0.6, 0.6)][: protocol.directions]) * rng.choice((-1, 1))
        ripples = [smooth_noise(rng, protocol.shape, wavelength / protocol.pixel) for _ in shares]
        field = torch.stack([share + roughness * ripple for share, ripple in zip(shares, ripples, strict=True)], -1)
        return (field * envelope[..., None])[:, :, None] * ((time * torch.exp(1 - time)) ** 2)[:, None]

    moved = pulse(60, 0.15, 0.2 + bump(rng.normal((0, -25), 12), rng.uniform(25, 55)))
    moved *= protocol.motion / moved.square().sum(3).max().sqrt()
    return moved, protocol.flow * pulse(8, 0.4, bump(np.array([0, -15]), 25))
