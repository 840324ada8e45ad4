from brainbundles.transforms.monai_label import as_its_reply, is_its_request
