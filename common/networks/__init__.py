"""Layers and U-Nets that several bundles use, their weight files, and the device that they run on."""
