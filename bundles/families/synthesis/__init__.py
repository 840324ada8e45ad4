"""Training scans made older, warped, rescanned and wrapped in a head, from young stripped T1 scans."""
