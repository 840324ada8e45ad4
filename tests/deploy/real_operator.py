"""`slant` in a real MONAI Deploy application, from a DICOM series to labels. Run by `make test-deploy`."""

import numpy as np
from monai.deploy.conditions import CountCondition
from monai.deploy.core import Application, Image, IOType, Operator
from monai.deploy.operators import DICOMDataLoaderOperator, DICOMSeriesSelectorOperator, DICOMSeriesToVolumeOperator
from monai.deploy.operators.monai_bundle_inference_operator import IOMapping, MonaiBundleInferenceOperator
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat

import brainbundles
from brainbundles.bundle import find_bundle
from brainbundles.core.grid import Grid

from ..phantom import agreement, head_on, labels_on
from ..variants import dicom

# Oblique sagittal slices, so that a flip or a swap of axes shows.
SAGITTAL = np.array([[0, 0, -2.5, 94], [2, 0, 0, -128], [0, -2, 0, 98], [0, 0, 0, 1]])
GRID = Grid((112, 98, 76), from_matvec(euler2mat(0.1, -0.05, 0.1)) @ SAGITTAL)


class Keep(Operator):
    def setup(self, spec):
        spec.input("pred")

    def compute(self, op_input, op_output, context):
        image = op_input.receive("pred")
        self.labels, self.qc = image.asnumpy().T, image.metadata()["qc"]


def test_the_bundle_operator_gives_slants_labels_on_the_grid_of_the_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = dicom(head_on(GRID).astype(np.int16), GRID.affine, tmp_path)

    class App(Application):
        def compose(self):
            load = DICOMDataLoaderOperator(self, CountCondition(self, 1), input_folder=series, name="load")
            select = DICOMSeriesSelectorOperator(self, name="select")
            stack = DICOMSeriesToVolumeOperator(self, name="stack")
            self.slant = MonaiBundleInferenceOperator(
                self,
                app_context=Application.init_app_context([]),
                input_mapping=[IOMapping("image", Image, IOType.IN_MEMORY)],
                output_mapping=[IOMapping("pred", Image, IOType.IN_MEMORY)],
                bundle_path=find_bundle("slant"),
                name="slant",
            )
            self.keep = Keep(self, name="keep")
            self.add_flow(load, select, {("dicom_study_list", "dicom_study_list")})
            self.add_flow(select, stack, {("study_selected_series_list", "study_selected_series_list")})
            self.add_flow(stack, self.slant, {("image", "image")})
            self.add_flow(self.slant, self.keep, {("pred", "pred")})

    (app := App()).run()
    ours = brainbundles.segment(series)
    assert agreement(app.keep.labels, ours.labels) > 0.98 and app.keep.qc["reasons"] == list(ours.doubts)
    assert agreement(app.keep.labels, labels_on(GRID)) > 0.6
