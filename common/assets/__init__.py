"""Data that the bundles share: the alignment target, the atlas, the label table and the brain finder."""
from pathlib import Path

ASSETS = Path(__file__).parent
