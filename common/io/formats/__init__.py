"""File formats, a module each: scans on the way in, and label maps on the way out."""
