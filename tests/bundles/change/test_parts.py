import numpy as np
import pytest

from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts

with bundle_scripts(ROOT := find_bundle("change")):
    from scripts.deformation import cell_volumes, doubled
    from scripts.noise import NoiseFloors, fit_floors
    from scripts.tissue import TissueModel
    from scripts.volumes import Change

SLOPES = np.array([[0.1, 0.02, -0.03], [0.04, -0.06, 0.01], [0.0, 0.05, 0.08]])


def test_the_weights_are_slants():
    assert (ROOT / "models/model.pt").read_bytes() == (find_bundle("slant") / "models/model.pt").read_bytes()


def test_a_linear_displacement_gives_its_determinants_at_each_level():
    displacement = np.einsum("ij,jxyz->ixyz", SLOPES, 2 * np.indices((4, 5, 6))).astype(np.float32)
    for field in (displacement, doubled(displacement)):
        for volumes, sign in zip(cell_volumes(field), (-1, 1), strict=True):
            assert volumes == pytest.approx(np.linalg.det(np.eye(3) + sign * SLOPES / 2), abs=1e-5)


def test_the_tissues_energy_is_symmetric_and_positive_as_conjugate_gradients_need():
    random = np.random.default_rng(0)
    channels = random.integers(0, 4, (4, 4, 4)).repeat(2, 0).repeat(2, 1).repeat(2, 2).astype(np.uint8)
    model, inner = TissueModel(np.roll(channels, 1, 0), np.array([0, 0, 1, 1], bool), 2), np.zeros((3, 5, 5, 5), bool)
    inner[:, 1:-1, 1:-1, 1:-1], columns = True, []
    for unit in np.eye(inner.sum()):
        field, out = np.zeros((2, *inner.shape), np.float32)
        field[inner] = unit
        model.forces(field, np.zeros((6, 5, 5, 5), np.float32), out)
        columns.append(out[inner])
    assert np.array(columns) == pytest.approx(np.transpose(columns), abs=1e-5)
    assert np.linalg.eigvalsh(columns).min() > 0.1


def test_floors_are_twice_the_noise_even_from_two_rescans():
    random, volumes = np.random.default_rng(0), np.geomspace(300, 1e6, 150)
    noise = 20 * volumes**-0.33
    rescans = [
        {str(v): Change(v, v, 1, random.normal(0, sd), False) for v, sd in zip(volumes, noise, strict=True)}
        for _ in range(2)
    ]
    ratios = np.array([*fit_floors(rescans).values()]) / (2 * noise)
    assert np.median(ratios) == pytest.approx(1, abs=0.15) and ratios.min() > 0.65


def test_the_shipped_floors_grow_with_the_slices_and_fall_with_size():
    floors = NoiseFloors(ROOT / "models/noise_floors.tsv")
    assert floors.of("Whole brain", 1) < floors.of("Left Hippocampus", 1) < floors.of("Left Hippocampus", 5)
