from brainbundles.cli.packing import INDEX, INDEX_VERSION, bundle_contents, own_sources, pack_bundles
