"""The methods that two bundles share. A method of one bundle belongs in that bundle's `scripts/`."""
