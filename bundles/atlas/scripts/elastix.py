"""Elastix (Klein et al., 2009): an affine, then B-splines, from ICBM152 to a scan."""

from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np
import torch
from torch import Tensor

from brainbundles.atlas.registration import icbm152
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.io.formats.itk_bridge import require_itk, to_itk


@dataclass(frozen=True)
class Elastix:
    """Mutual information at three resolutions, in `iterations` each. The last control points are `spacing` mm apart."""

    spacing: float = 10.0
    iterations: int = 300

    def __post_init__(self) -> None:
        if self.spacing < 4 or self.iterations < 1:
            raise UsageError("bspline_spacing must be at least 4 mm, and elastix_iterations at least 1")
        require_itk("Building an atlas", "Elastix", "itk-elastix")

    def __call__(self, brain: np.ndarray) -> Tensor:
        """For each voxel of ICBM152, the way in mm (X, Y, Z, 3) to its place in `brain`. Both are the box at 2 mm."""
        import itk

        stages = itk.ParameterObject.New()
        for name, iterations in (("affine", -(-self.iterations // 3)), ("bspline", self.iterations)):
            stage = stages.GetDefaultParameterMap(name, 3, float(self.spacing))
            stage["MaximumNumberOfIterations"] = [str(iterations)]
            stage["NumberOfSpatialSamples"] = ["4096" if name == "bspline" else "2048"]
            stage["Registration"], stage["Metric"] = (
                ["MultiResolutionRegistration"],
                ["AdvancedMattesMutualInformation"],
            )
            stage["AutomaticTransformInitialization"], stage["WriteResultImage"] = ["false"], ["false"]
            stage["ASGDParameterEstimationMethod"] = ["DisplacementDistribution"]
            stage["ImagePyramidSchedule"] = ["4"] * 3 + ["2"] * 3 + ["1"] * 3
            if name == "bspline":
                stage["GridSpacingSchedule"] = ["4", "2", "1"]
            stages.AddParameterMap(stage)
        fixed, moving = (to_itk(each.astype(np.float32), MNI_BOX.coarser(2).spacing) for each in (icbm152(), brain))
        registration = itk.ElastixRegistrationMethod[type(fixed), type(moving)].New()
        registration.SetFixedImage(fixed)
        registration.SetMovingImage(moving)
        registration.SetParameterObject(stages)
        registration.SetLogToConsole(False)
        registration.Update()
        with TemporaryDirectory() as folder:  # transformix always writes the field to a file as well
            transformix = itk.TransformixFilter[type(moving)].New()
            transformix.SetMovingImage(moving)
            transformix.SetTransformParameterObject(registration.GetTransformParameterObject())
            transformix.SetComputeDeformationField(True)
            transformix.SetOutputDirectory(folder)
            transformix.SetLogToConsole(False)
            transformix.Update()
            field = itk.array_from_image(transformix.GetOutputDeformationField())
        return torch.from_numpy(np.ascontiguousarray(field.transpose(2, 1, 0, 3)))
