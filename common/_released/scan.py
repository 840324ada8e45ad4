from brainbundles.core.scan import Scan
