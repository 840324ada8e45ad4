"""Brain MRI segmentation as a collection of MONAI bundles."""

__version__ = "0.1.0"
