from brainbundles.bundle.monai_command import as_texts, shorten_errors, typed_changes, typed_options
