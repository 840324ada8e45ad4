"""Layers and U-Nets that several bundles use, their weight files, and the device that they run on."""

from .unet import BrainFinder, ResidualBlock, ResidualUNet, convolution

__all__ = ["BrainFinder", "ResidualBlock", "ResidualUNet", "convolution"]
