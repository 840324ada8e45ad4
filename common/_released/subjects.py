from brainbundles.training.subjects import Subject, load_subjects, prepare_subject, read_reference
